package disk

import (
	"math"

	"github.com/quorate-net/quorate/internal/codec"
)

// The fields of a record in goleveldb's manifest.
const (
	fieldComparer        = 1
	fieldJournal         = 2
	fieldNextFile        = 3
	fieldSequence        = 4
	fieldCompactionPoint = 5
	fieldDeleteTable     = 6
	fieldAddTable        = 7
	fieldPreviousJournal = 9
)

// manifest is the files that make up the database.
type manifest struct {
	// journal is the oldest whose writes are not in tables, or 0 before the first.
	journal int64
	// tableSizes is by the number of the file.
	tableSizes map[int64]int64
}

func readManifest(records [][]byte) (manifest, error) {
	m := manifest{tableSizes: map[int64]int64{}}
	for _, record := range records {
		r := codec.NewReader(record)
		for r.More() {
			m.readField(r)
		}
		if err := r.Finish(); err != nil {
			return m, err
		}
	}
	return m, nil
}

func (m *manifest) readField(r *codec.Reader) {
	number := func() int64 { return int64(r.Uint() & math.MaxInt64) }
	switch r.Uint() {
	case fieldComparer:
		r.Bytes()
	case fieldJournal:
		m.journal = number()
	case fieldNextFile, fieldSequence, fieldPreviousJournal:
		number()
	case fieldCompactionPoint:
		number()  // level
		r.Bytes() // key
	case fieldDeleteTable:
		number() // level
		delete(m.tableSizes, number())
	case fieldAddTable:
		number() // level
		table := number()
		m.tableSizes[table] = number()
		r.Bytes() // first key
		r.Bytes() // last key
	default:
		r.Fail("an unknown field")
	}
}

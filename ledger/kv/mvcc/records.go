package mvcc

import (
	"encoding/binary"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/ledger"
)

// The first byte of a side record's name says what it holds.
const (
	compactedRecord = "c" // scope: one more than the mark
	stampRecord     = "s" // scope: the last stamp, which any change to its leases raises
	leaseRecord     = "l" // scope and id: a Lease
	holdingsRecord  = "h" // id: the weight of its keys. It also keeps other scopes from taking the id
	attachedRecord  = "k" // id and key: the key's weight
)

func (e *execution) scope() string {
	if e.state.MayWrite(ledger.Span{}) {
		return ""
	}
	return e.state.Account()
}

func withID(prefix string, id int64) string {
	return string(binary.BigEndian.AppendUint64([]byte(prefix), uint64(id)))
}

func (e *execution) leasePrefix() string { return leaseRecord + e.scope() + "\x00" }

func numberIn(record []byte) int64 { return readNumber(codec.NewReader(record)) }

func recordOf(n int64) []byte { return binary.AppendUvarint(nil, uint64(n)) }

// number returns 0 for a missing record.
func (e *execution) number(name string) int64 { return numberIn(e.state.Side(name)) }

func (e *execution) setNumber(name string, n int64) { e.state.SetSide(name, recordOf(n)) }

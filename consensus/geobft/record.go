package geobft

import (
	"maps"
	"slices"
	"time"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/vote"
)

// The first byte of a record. The lower numbers are those of the core and the merger.
const (
	recordShare   = 8
	recordRequest = 9
	recordHandled = 10
)

func shareRecord(m share) []byte {
	w := codec.NewWriter(len(m.batch.Raw) + 512)
	w.Byte(recordShare)
	m.write(w)
	return w.Data()
}

func requestRecord(m remoteChange) []byte {
	var w codec.Writer
	w.Byte(recordRequest)
	codec.WriteList(&w, m.votes, vote.Vote.Encode)
	return w.Data()
}

func handledRecord(c *cluster) []byte {
	var w codec.Writer
	w.Byte(recordHandled)
	w.Uint(uint64(c.id))
	w.Uint(c.handled)
	return w.Data()
}

func (e *engine) Snapshot() [][]byte {
	records := e.Instance.Snapshot()
	for _, c := range e.clusters {
		if c == e.own {
			continue
		}
		for _, round := range slices.Sorted(maps.Keys(c.entries)) {
			records = append(records, shareRecord(c.entries[round].share))
		}
		if c.made != nil {
			records = append(records, requestRecord(*c.made))
		}
		records = append(records, handledRecord(c))
	}
	return records
}

func (e *engine) Replay(record []byte) error {
	r := codec.NewReader(record)
	named := func(id uint64) *cluster {
		if r.Err() == nil && id < uint64(len(e.clusters)) {
			return e.clusters[id]
		}
		r.Fail("a record of an unknown cluster")
		return nil
	}
	switch r.Byte() {
	case recordShare:
		m := readShare(r)
		if c := named(uint64(m.cert.Instance)); c != nil && m.cert.Round > e.Floor() {
			e.keep(time.Time{}, c, m).passed = true
		}
	case recordRequest:
		if m := readRemoteChange(r); r.Err() == nil {
			if c := named(uint64(m.votes[0].Instance)); c != nil && m.number() >= c.nextRequest() {
				c.made = &m
			}
		}
	case recordHandled:
		if c, handled := named(r.Uint()), r.Uint(); c != nil {
			c.handled = max(c.handled, handled)
		}
	default:
		return e.Instance.Replay(record)
	}
	return r.Finish()
}

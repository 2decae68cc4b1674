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
		if c.lastRequest != nil {
			records = append(records, requestRecord(*c.lastRequest))
		}
		records = append(records, handledRecord(c))
	}
	return records
}

func (e *engine) Replay(record []byte) error {
	r := codec.NewReader(record)
	switch r.Byte() {
	case recordShare:
		m := readShare(r)
		if c := e.recordedCluster(r, uint64(m.cert.Instance)); c != nil && m.cert.Round > e.Floor() {
			held := e.keep(time.Time{}, c, m)
			held.passedOn = true
		}
	case recordRequest:
		m := readRemoteChange(r)
		if r.Err() != nil {
			break
		}
		if c := e.recordedCluster(r, uint64(m.votes[0].Instance)); c != nil && m.number() >= c.nextRequest() {
			c.lastRequest = &m
		}
	case recordHandled:
		id := r.Uint()
		handled := r.Uint()
		if c := e.recordedCluster(r, id); c != nil {
			c.handled = max(c.handled, handled)
		}
	default:
		return e.Instance.Replay(record)
	}
	return r.Finish()
}

// recordedCluster returns the cluster that a record names. If there is none, the reader fails.
func (e *engine) recordedCluster(r *codec.Reader, id uint64) *cluster {
	if r.Err() == nil && id < uint64(len(e.clusters)) {
		return e.clusters[id]
	}
	r.Fail("a record of an unknown cluster")
	return nil
}

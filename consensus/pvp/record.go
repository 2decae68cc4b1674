package pvp

import (
	"maps"
	"slices"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/vote"
)

// The first byte of a record. The lower numbers are those of the core and the merger.
const (
	recordSync        = 8
	recordProposal    = 9
	recordCertificate = 10
)

func syncRecord(v vote.Vote, lock uint64) []byte {
	w := codec.NewWriter(128)
	w.Byte(recordSync)
	v.Encode(w)
	w.Uint(lock)
	return w.Data()
}

func proposalRecord(p *proposal) []byte {
	w := codec.NewWriter(p.size())
	w.Byte(recordProposal)
	p.write(w)
	return w.Data()
}

func certRecord(cert *vote.Certificate) []byte {
	w := codec.NewWriter(512)
	w.Byte(recordCertificate)
	cert.Encode(w)
	return w.Data()
}

// persistSync makes the view and the lock durable, and then counts the sync.
//
// A replica that forgot its view in a restart could vote twice in it, and one that forgot its lock
// could vote for a branch without a committed proposal.
func (c *chain) persistSync(v vote.Vote) {
	c.own = &v
	c.Out.Persist(syncRecord(v, c.lock))
	c.Out.Send(consensus.Self, sync{Vote: v})
}

func (e *engine) Snapshot() (records [][]byte) {
	for _, c := range e.chains {
		for _, view := range slices.Sorted(maps.Keys(c.slots)) {
			s := c.slots[view]
			if s.cert != nil {
				records = append(records, certRecord(s.cert))
			}
			if s.stored {
				records = append(records, proposalRecord(s.proposal))
			}
		}
		if c.tip != nil {
			records = append(records, certRecord(c.tip))
		}
		if c.own != nil {
			records = append(records, syncRecord(*c.own, c.lock))
		}
	}
	return append(records, e.Merger.Snapshot()...)
}

func (e *engine) Replay(record []byte) error { return e.Merger.Replay(record, e.replay) }

// replay may meet a snapshot after the records that it stands in for, so no
// record moves the state backwards.
func (e *engine) replay(record []byte) error {
	r := codec.NewReader(record)
	chainOf := func(s vote.Statement) *chain {
		if r.Err() == nil && int(s.Instance) < len(e.chains) {
			return e.chains[s.Instance]
		}
		r.Fail("a record of an unknown chain")
		return nil
	}
	switch r.Byte() {
	case recordSync:
		v, lock := vote.ReadVote(r), r.Uint()
		if c := chainOf(v.Statement); c != nil {
			c.replaySync(v, lock)
		}
	case recordProposal:
		p := readProposal(r)
		if c := chainOf(p.Statement); c != nil && p.View > e.Floor() && !c.slot(p.View).complete() {
			c.slots[p.View].proposal, c.slots[p.View].stored = p, true
			if len(p.batch.Requests) > 0 {
				e.wanted = max(e.wanted, p.View)
			}
		}
	case recordCertificate:
		cert := new(vote.ReadCertificate(r))
		if c := chainOf(cert.Statement); c != nil {
			c.adopt(cert)
		}
	default:
		r.Fail("unknown kind of record")
	}
	return r.Finish()
}

func (c *chain) replaySync(v vote.Vote, lock uint64) {
	c.lock = max(c.lock, lock)
	if c.own == nil || c.own.View < v.View {
		c.own = &v
	}
	c.enter(v.View)
	c.latest.Add(v)
	if v.View > c.Floor() {
		s := c.slot(v.View)
		s.syncs.Add(v)
		// With one validator, this is a quorum.
		if cert := s.syncs.Certificate(v.Statement, c.group.Quorum()); cert != nil && !(sync{Vote: v}).empty() {
			c.adopt(cert)
		}
	}
}

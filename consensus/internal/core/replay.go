package core

import (
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
)

// Replay implements consensus.Engine. It may meet a snapshot after the records that the snapshot
// stands in for, so no record moves the state backwards.
func (c *Core) Replay(record []byte) error {
	r := codec.NewReader(record)
	switch r.Byte() {
	case recordPrepare:
		c.replayPrepare(r)
	case recordHeld:
		cert := readCertificate(r)
		s, batch := c.replayRound(r, cert.Round, cert.Digest)
		if s != nil && (s.Held == nil || s.Held.View < cert.View) {
			s.Prepared, s.Held, s.HeldBatch = cert, cert, batch
		}
	case recordCommit:
		cert := readCertificate(r)
		c.Learn(cert)
		if s := c.slots[cert.Round]; s != nil && c.commits(cert) {
			s.Commit = cert
		}
	case recordSettled:
		cert := readCertificate(r)
		s, batch := c.replayRound(r, cert.Round, cert.Digest)
		if s != nil {
			s.Commit, s.Settled = cert, batch
		}
	case recordLeave:
		c.replayLeave(&viewChange{state: c.readViewState(r), cause: codec.ReadList(r, vote.MaxValidators, vote.ReadVote)})
	case recordEnter:
		m := c.readNewView(r)
		if m.View >= c.view {
			c.enter(m)
		}
	default:
		r.Fail("unknown kind of record")
	}
	return r.Finish()
}

func (c *Core) replayPrepare(r *codec.Reader) {
	own := prepareRecord{vote.ReadVote(r), vote.ReadShare(r)}
	s, batch := c.replayRound(r, own.Round, own.Digest)
	if s == nil || s.ownPrepare != nil && s.ownPrepare.View >= own.View {
		return
	}
	s.ownPrepare, s.ownPrepareBatch = &own, batch
	s.prepares.Add(own.Vote)
	s.prepares.Add(vote.Vote{Statement: own.Statement, Share: own.primary})
	// With few validators these two are a quorum.
	c.onPrepared(s.prepares.Certificate(own.Statement, c.Group.Quorum()))
}

// replayRound returns no slot for a round that the ledger has. The ledger can
// trail the log by more than the window.
func (c *Core) replayRound(r *codec.Reader, round uint64, digest sig.Hash) (*Slot, *request.Batch) {
	var batch *request.Batch
	if r.Bool() {
		batch = request.ReadBatch(r)
	}
	if r.Err() != nil || round <= c.floor {
		return nil, nil
	}
	s := c.anySlot(round)
	if batch == nil {
		batch = s.stored(digest)
	}
	if batch == nil || batch.Digest != digest {
		r.Fail("a vote without its batch")
		return nil, nil
	}
	return s, batch
}

func (c *Core) replayLeave(d *viewChange) {
	if d.state.View <= c.view {
		return
	}
	c.view, c.viewChange = d.state.View, d
	c.Learn(d.state.commit)
	for _, v := range d.cause {
		c.failures.Add(v)
	}
}

// InstanceOfRecord returns the instance that wrote a record. All of them start
// with a statement.
func InstanceOfRecord(record []byte) uint16 {
	r := codec.NewReader(record)
	r.Byte()
	return vote.ReadStatement(r).Instance
}

package core

import (
	"maps"
	"slices"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
)

// The first byte of a record in the vote log.
const (
	recordPrepare = iota + 1
	recordHeld
	recordCommit
	recordLeave
	recordEnter
	recordSettled
	// Records is the first that a protocol may use for records of its own.
	Records
)

// roundRecord leaves out a batch that the slot's other record already holds.
func roundRecord(tag byte, signed codec.Encodable, batch *request.Batch, stored bool) []byte {
	w := codec.NewWriter(512)
	w.Byte(tag)
	signed.Encode(w)
	if w.Bool(!stored); !stored {
		batch.Encode(w)
	}
	return w.Data()
}

// acceptance is a prepare with the proposal that it answers. After a restart the
// proposal is what shows the others that the primary owes them the round.
type acceptance struct {
	vote.Vote
	primary vote.Share
}

func (a acceptance) Encode(w *codec.Writer) {
	a.Vote.Encode(w)
	a.primary.Encode(w)
}

func (c *Core) persistPrepare(s *Slot, a acceptance, batch *request.Batch) {
	c.Out.Persist(roundRecord(recordPrepare, a, batch, s.stored(a.Digest) != nil))
	s.prepared, s.preparedBatch = &a, batch
}

func (c *Core) persistHeld(s *Slot, cert *vote.Certificate, batch *request.Batch) {
	c.Out.Persist(roundRecord(recordHeld, cert, batch, s.stored(cert.Digest) != nil))
	s.Held, s.HeldBatch = cert, batch
}

func commitRecord(cert *vote.Certificate) []byte {
	w := codec.NewWriter(512)
	w.Byte(recordCommit)
	cert.Encode(w)
	return w.Data()
}

func leaveRecord(d *departure) []byte {
	var w codec.Writer
	w.Byte(recordLeave)
	d.state.write(&w)
	codec.WriteList(&w, d.cause, vote.Vote.Encode)
	return w.Data()
}

func enterRecord(m *newView) []byte {
	var w codec.Writer
	w.Byte(recordEnter)
	m.write(&w)
	return w.Data()
}

// Snapshot implements consensus.Engine.
func (c *Core) Snapshot() (records [][]byte) {
	for _, stop := range c.stops {
		records = append(records, commitRecord(stop))
	}
	if c.entered != nil {
		records = append(records, enterRecord(c.entered))
	}
	if c.Changing() {
		records = append(records, leaveRecord(c.left))
	}
	for _, round := range slices.Sorted(maps.Keys(c.slots)) {
		s := c.slots[round]
		if s.Held != nil {
			records = append(records, roundRecord(recordHeld, s.Held, s.HeldBatch, false))
		}
		if s.prepared != nil {
			stored := s.Held != nil && s.Held.Digest == s.prepared.Digest
			records = append(records, roundRecord(recordPrepare, s.prepared, s.preparedBatch, stored))
		}
		if s.Settled != nil {
			stored := s.Held != nil && s.Held.Digest == s.Settled.Digest
			records = append(records, roundRecord(recordSettled, s.Commit, s.Settled, stored))
		} else if s.Commit != nil && !c.settles() {
			records = append(records, commitRecord(s.Commit))
		}
	}
	if c.highest != nil {
		records = append(records, commitRecord(c.highest))
	}
	return records
}

// Replay implements consensus.Engine. It may meet a snapshot after the records that it stands in for, so no
// record moves the state backwards.
func (c *Core) Replay(record []byte) error {
	r := codec.NewReader(record)
	switch r.Byte() {
	case recordPrepare:
		v := acceptance{vote.ReadVote(r), vote.ReadShare(r)}
		if s, batch := c.replayRound(r, v.Round, v.Digest); s != nil && (s.prepared == nil || s.prepared.View < v.View) {
			s.prepared, s.preparedBatch = &v, batch
			s.prepares.Add(v.Vote)
			s.prepares.Add(vote.Vote{Statement: v.Statement, Share: v.primary})
			// With few validators these are a quorum.
			c.onPrepared(s.prepares.Certificate(v.Statement, c.group.Quorum()))
		}
	case recordHeld:
		cert := readCertificate(r)
		if s, batch := c.replayRound(r, cert.Round, cert.Digest); s != nil && (s.Held == nil || s.Held.View < cert.View) {
			s.Held, s.HeldBatch, s.cert = cert, batch, cert
		}
	case recordCommit:
		cert := readCertificate(r)
		if c.Learn(cert); c.slots[cert.Round] != nil && cert.Kind == c.Second {
			c.slots[cert.Round].Commit = cert
		}
	case recordSettled:
		cert := readCertificate(r)
		if s, batch := c.replayRound(r, cert.Round, cert.Digest); s != nil {
			s.Commit, s.Settled = cert, batch
		}
	case recordLeave:
		c.replayLeave(&departure{readViewState(r), codec.ReadList(r, vote.MaxValidators, vote.ReadVote)})
	case recordEnter:
		if m := readNewView(r); m.View >= c.view {
			c.enter(m)
		}
	default:
		r.Fail("unknown kind of record")
	}
	return r.Finish()
}

// replayRound returns no slot for a round that the ledger has. The ledger can
// trail the log by more than the window.
func (c *Core) replayRound(r *codec.Reader, round uint64, digest sig.Hash) (*Slot, *request.Batch) {
	var batch *request.Batch
	if r.Bool() {
		batch = request.ReadBatch(r)
	}
	if r.Err() != nil || round <= c.committed {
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

func (c *Core) replayLeave(d *departure) {
	if d.state.View <= c.view {
		return
	}
	c.view, c.left = d.state.View, d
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

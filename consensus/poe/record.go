package poe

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

func (e *engine) persistPrepare(s *slot, a acceptance, batch *request.Batch) {
	e.Out.Persist(roundRecord(recordPrepare, a, batch, s.stored(a.Digest) != nil))
	s.prepared, s.preparedBatch = &a, batch
}

func (e *engine) persistHeld(s *slot, cert *vote.Certificate, batch *request.Batch) {
	e.Out.Persist(roundRecord(recordHeld, cert, batch, s.stored(cert.Digest) != nil))
	s.held, s.heldBatch = cert, batch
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

func (e *engine) Snapshot() (records [][]byte) {
	if e.entered != nil {
		records = append(records, enterRecord(e.entered))
	}
	if e.changing() {
		records = append(records, leaveRecord(e.left))
	}
	for _, round := range slices.Sorted(maps.Keys(e.slots)) {
		s := e.slots[round]
		if s.held != nil {
			records = append(records, roundRecord(recordHeld, s.held, s.heldBatch, false))
		}
		if s.prepared != nil {
			stored := s.held != nil && s.held.Digest == s.prepared.Digest
			records = append(records, roundRecord(recordPrepare, s.prepared, s.preparedBatch, stored))
		}
		if s.commit != nil {
			records = append(records, commitRecord(s.commit))
		}
	}
	if e.highest != nil {
		records = append(records, commitRecord(e.highest))
	}
	return records
}

// Replay may meet a snapshot after the records that it stands in for, so no
// record moves the state backwards.
func (e *engine) Replay(record []byte) error {
	r := codec.NewReader(record)
	switch r.Byte() {
	case recordPrepare:
		v := acceptance{vote.ReadVote(r), vote.ReadShare(r)}
		if s, batch := e.replayRound(r, v.Round, v.Digest); s != nil && (s.prepared == nil || s.prepared.View < v.View) {
			s.prepared, s.preparedBatch = &v, batch
			s.prepares.Add(v.Vote)
			s.prepares.Add(vote.Vote{Statement: v.Statement, Share: v.primary})
			// With few validators these are a quorum.
			e.onPrepared(s.prepares.Certificate(v.Statement, e.committee.Quorum()))
		}
	case recordHeld:
		cert := readCertificate(r)
		if s, batch := e.replayRound(r, cert.Round, cert.Digest); s != nil && (s.held == nil || s.held.View < cert.View) {
			s.held, s.heldBatch, s.cert = cert, batch, cert
		}
	case recordCommit:
		cert := readCertificate(r)
		if e.onCommitted(cert); e.slots[cert.Round] != nil {
			e.slots[cert.Round].commit = cert
		}
	case recordLeave:
		e.replayLeave(&departure{readViewState(r), codec.ReadList(r, vote.MaxValidators, vote.ReadVote)})
	case recordEnter:
		if m := readNewView(r); m.View >= e.view {
			e.enter(m)
		}
	default:
		r.Fail("unknown kind of record")
	}
	return r.Finish()
}

// replayRound returns no slot for a round that the ledger has. The ledger can
// trail the log by more than the window.
func (e *engine) replayRound(r *codec.Reader, round uint64, digest sig.Hash) (*slot, *request.Batch) {
	var batch *request.Batch
	if r.Bool() {
		batch = request.ReadBatch(r)
	}
	if r.Err() != nil || round <= e.committed {
		return nil, nil
	}
	s := e.anySlot(round)
	if batch == nil {
		batch = s.stored(digest)
	}
	if batch == nil || batch.Digest != digest {
		r.Fail("a vote without its batch")
		return nil, nil
	}
	return s, batch
}

func (e *engine) replayLeave(d *departure) {
	if d.state.View <= e.view {
		return
	}
	e.view, e.left = d.state.View, d
	e.onCommitted(d.state.commit)
	for _, v := range d.cause {
		e.failures.Add(v)
	}
}

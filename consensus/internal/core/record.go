package core

import (
	"maps"
	"slices"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
)

// The first byte of a record in the vote log. Packages that add records use higher numbers.
const (
	recordPrepare = 1
	recordHeld    = 2
	recordCommit  = 3
	recordLeave   = 4
	recordEnter   = 5
	recordSettled = 6
)

// recordBytes is room for a record without a batch.
const recordBytes = 512

// roundRecord leaves out a batch that another record of the slot has stored.
func roundRecord(tag byte, signed codec.Encodable, batch *request.Batch, stored bool) []byte {
	w := codec.NewWriter(recordBytes)
	w.Byte(tag)
	signed.Encode(w)
	w.Bool(!stored)
	if !stored {
		batch.Encode(w)
	}
	return w.Data()
}

// prepareRecord is a prepare with the proposal that it answers. After a restart the
// proposal is what shows the others that the primary owes them the round.
type prepareRecord struct {
	vote.Vote
	primary vote.Share
}

func (a prepareRecord) Encode(w *codec.Writer) {
	a.Vote.Encode(w)
	a.primary.Encode(w)
}

func (c *Core) persistPrepare(s *Slot, a prepareRecord, batch *request.Batch) {
	c.Out.Persist(roundRecord(recordPrepare, a, batch, s.stored(a.Digest) != nil))
	s.ownPrepare, s.ownPrepareBatch = &a, batch
}

func (c *Core) persistHeld(s *Slot, cert *vote.Certificate, batch *request.Batch) {
	c.Out.Persist(roundRecord(recordHeld, cert, batch, s.stored(cert.Digest) != nil))
	s.Held, s.HeldBatch = cert, batch
}

// CertificateRecord returns the record for which Replay calls Learn.
func CertificateRecord(cert *vote.Certificate) []byte {
	w := codec.NewWriter(recordBytes)
	w.Byte(recordCommit)
	cert.Encode(w)
	return w.Data()
}

func leaveRecord(d *viewChange) []byte {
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
	if c.entered != nil {
		records = append(records, enterRecord(c.entered))
	}
	if c.Changing() {
		records = append(records, leaveRecord(c.viewChange))
	}
	for _, round := range slices.Sorted(maps.Keys(c.slots)) {
		records = append(records, c.slotRecords(c.slots[round])...)
	}
	if c.highest != nil {
		records = append(records, CertificateRecord(c.highest))
	}
	return records
}

func (c *Core) slotRecords(s *Slot) (records [][]byte) {
	isHeld := func(digest sig.Hash) bool { return s.Held != nil && s.Held.Digest == digest }
	if s.Held != nil {
		records = append(records, roundRecord(recordHeld, s.Held, s.HeldBatch, false))
	}
	if s.ownPrepare != nil {
		records = append(records, roundRecord(recordPrepare, s.ownPrepare, s.ownPrepareBatch, isHeld(s.ownPrepare.Digest)))
	}
	if s.Settled != nil {
		records = append(records, roundRecord(recordSettled, s.Commit, s.Settled, isHeld(s.Settled.Digest)))
	} else if s.Commit != nil && !c.secondVoteNamesBatch() {
		records = append(records, CertificateRecord(s.Commit))
	}
	return records
}

package replica

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/votelog"
)

const defaultSegmentBytes = 8 << 20

// The first byte of a record in the vote log.
const (
	recordEngine = iota + 1
	recordEvidence
)

// journal is the vote log, and the state of its truncation.
type journal struct {
	*votelog.Log
	// snapshotBytes is the size of the last segment when it began.
	snapshotBytes int
	// The segments before keep can go once the ledger is durable up to height.
	keep, height uint64
}

func (r *Replica) openJournal() error {
	exists, err := votelog.Exists(r.cfg.Votes)
	if err != nil {
		return err
	}
	if !exists && r.ledger.Committed().Height > 0 {
		return fmt.Errorf("the vote log in %s is missing; %s", r.cfg.Votes.Path(""), votelog.LostRemedy)
	}
	r.journal.Log, err = votelog.Open(r.cfg.Votes, LogOwner(r.epoch.Network, r.cfg.Key.Public()), r.replay)
	if err == nil && r.journal.Segments() > 1 {
		// The last segment's snapshot may be torn. Records added after it would
		// lean on older segments, and break when those are removed first.
		err = r.rotate()
	}
	return err
}

// LogOwner ties a vote log to one validator of one network.
func LogOwner(network sig.Hash, validator sig.PublicKey) sig.Hash {
	return sig.Sum("quorate/1/vote-log", network[:], validator[:])
}

func (r *Replica) replay(record []byte) error {
	in := codec.NewReader(record)
	switch in.Byte() {
	case recordEngine:
		return r.engine.Replay(in.Rest())
	case recordEvidence:
		r.keepEvidence(readEvidence(in))
	default:
		in.Fail("unknown kind of record")
	}
	return in.Finish()
}

// flush is the one place that persists and then sends. It reports whether the
// engine was handed messages of its own, and so has more to do.
func (r *Replica) flush(now time.Time) (looped bool) {
	out, answers := r.out, r.answers
	r.out, r.answers = consensus.Output{}, nil
	if r.err != nil {
		return false
	}
	for _, record := range out.Records {
		r.journal.Append([]byte{recordEngine}, record)
	}
	for _, e := range out.Evidence {
		if kept := r.accuse(e); kept != nil {
			r.journal.Append(codec.Encode(kept))
			out.Sync = true
		}
	}
	if out.Sync && r.fail(r.journal.Sync()) || r.fail(r.truncate()) {
		return false
	}
	for _, a := range answers {
		r.cfg.Host.Answer(a.to, a.frame)
	}
	for _, s := range out.Sends {
		if s.To == consensus.Self {
			r.engine.Receive(now, r.self, s.Message)
			looped = true
		} else {
			r.send(s.To, ConsensusLane, EngineMessage{s.Message})
		}
	}
	for _, mark := range out.Marks {
		r.marks[mark]++
	}
	return looped
}

func (r *Replica) send(to int, lane Lane, m Message) {
	frame := codec.Encode(m)
	if to == consensus.Topic {
		r.cfg.Host.Publish(frame)
		return
	}
	for i, member := range r.epoch.Members {
		if i != r.self && (i == to || to == consensus.Everyone) {
			r.cfg.Host.Send(member.PeerID, lane, frame)
		}
	}
}

// truncate starts a new segment when the last is full. The old ones hold the
// only durable copy of recent blocks, so they stay until the ledger's is.
func (r *Replica) truncate() (err error) {
	j := &r.journal
	if j.keep == 0 && j.Size() > 2*j.snapshotBytes+cmp.Or(r.cfg.SegmentBytes, defaultSegmentBytes) {
		if err := r.rotate(); err != nil {
			return err
		}
	}
	if j.keep > 0 && r.cfg.Store.Durable() >= j.height {
		r.marks[MarkTruncate]++
		err, j.keep = j.Trim(j.keep), 0
	}
	return err
}

func (r *Replica) rotate() (err error) {
	var records [][]byte
	for _, record := range r.engine.Snapshot() {
		records = append(records, slices.Concat([]byte{recordEngine}, record))
	}
	for _, e := range r.evidence {
		records = append(records, codec.Encode(e))
	}
	j := &r.journal
	j.keep, err = j.Rotate(records)
	j.snapshotBytes, j.height = j.Size(), r.ledger.Committed().Height
	return err
}

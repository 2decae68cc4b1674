package replica

import (
	"cmp"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/node/votelog"
)

const defaultSegmentBytes = 8 << 20

// The first byte of a record in the vote log.
const (
	recordEngine = iota + 1
	recordEvidence
	recordStanding
)

// journal is the vote log, and the state of its truncation.
type journal struct {
	*votelog.Log
	// snapshotBytes is the size of the last segment when it began.
	snapshotBytes int
	// The segments before keep can go once the ledger is durable up to height.
	keep, height uint64

	// standing is nil only while the log is empty.
	standing *standing
	// unplayed holds the engine's records until the ledger reaches their epoch.
	unplayed [][]byte
	// awaitsLedger is set while only a short ledger keeps the replica from voting.
	awaitsLedger bool
}

// standing says where the replica may vote. The engine's records after it in
// the log are of its epoch.
type standing struct {
	// epoch is the last that was begun. The votes of earlier ones are forgotten.
	epoch uint64
	// lost is not zero if votes were lost. It is then the number that the roster
	// must show before the replica votes again.
	lost uint64
}

func (s standing) Encode(w *codec.Writer) {
	w.Byte(recordStanding)
	w.Uint(s.epoch)
	w.Uint(s.lost)
}

func (r *Replica) openJournal() (err error) {
	j := &r.journal
	j.Log, err = votelog.Open(r.cfg.Votes, LogOwner(r.horizon.Network, r.cfg.Self), r.replay)
	if err != nil {
		return err
	}
	s := standing{epoch: r.ledger.Epoch().Number}
	if j.standing != nil {
		s = *j.standing
	} else if r.cfg.RanBefore || r.ledger.Committed().Height > 0 {
		s.lost = r.cfg.Unique
	}
	if r.cfg.AcceptLostVotes {
		s.lost = 0
		if err := r.acceptShortLedger(); err != nil {
			return err
		}
	}
	if err := j.stand(s); err != nil {
		return err
	}
	err = r.beginEpoch()
	if err == nil && j.Segments() > 1 {
		// The last segment's snapshot may be torn. Records added after it would
		// lean on older segments, and break when those are removed first.
		err = r.rotate()
	}
	return err
}

func (j *journal) stand(s standing) error {
	if j.standing != nil && *j.standing == s {
		return nil
	}
	j.take(s)
	j.Append(codec.Encode(s))
	return j.Sync()
}

func (j *journal) take(s standing) {
	if j.standing != nil && j.standing.epoch != s.epoch {
		j.unplayed = nil
	}
	j.standing = &s
}

// LogOwner ties a vote log to one member of one network.
func LogOwner(network sig.Hash, member peer.ID) sig.Hash {
	return sig.Sum("quorate/1/vote-log", network[:], []byte(member))
}

func (r *Replica) replay(record []byte) error {
	in := codec.NewReader(record)
	switch in.Byte() {
	case recordEngine:
		r.journal.unplayed = append(r.journal.unplayed, in.Rest())
	case recordEvidence:
		r.keepEvidence(readEvidence(in))
	case recordStanding:
		r.journal.take(standing{in.Uint(), in.Uint()})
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
			r.engine.Receive(now, r.seat, s.Message)
			looped = true
		} else {
			r.sendForEngine(s)
		}
	}
	for _, job := range out.Jobs {
		r.cfg.Host.Work(r.whileVoting(job))
	}
	for _, mark := range out.Marks {
		r.marks[mark]++
	}
	return looped
}

// whileVoting drops the result of a job that outlives its engine.
func (r *Replica) whileVoting(job consensus.Job) consensus.Job {
	epoch := r.epoch
	return func() func() {
		finish := job()
		return func() {
			if r.epoch == epoch && r.voting() {
				finish()
			}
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
		err, j.keep = j.Trim(j.keep, j.height), 0
	}
	return err
}

func (r *Replica) rotate() (err error) {
	j := &r.journal
	records, state := [][]byte{codec.Encode(j.standing)}, j.unplayed
	if r.engine != nil {
		state = r.engine.Snapshot()
	}
	for _, record := range state {
		records = append(records, slices.Concat([]byte{recordEngine}, record))
	}
	for _, e := range r.evidence {
		records = append(records, codec.Encode(e))
	}
	j.keep, err = j.Rotate(records)
	j.snapshotBytes, j.height = j.Size(), r.ledger.Committed().Height
	return err
}

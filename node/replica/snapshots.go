package replica

import (
	"errors"
	"time"

	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/membership"
)

const (
	// chorePause is left to consensus between two pieces of snapshot or pruning work.
	chorePause = 25 * time.Millisecond
	// sealTries is how many heartbeats a snapshot waits for its quorum.
	sealTries = 120
	// leastPruned keeps the blocks that pruning itself causes from causing more.
	leastPruned = 16
)

// snapshots makes a snapshot at each checkpoint, gets it sealed, and prunes.
type snapshots struct {
	sealed []*ledger.Manifest
	// making is in progress. made is finished, and awaits the votes.
	making *ledger.Snapshotter
	began  time.Time
	made   *ledger.Manifest
	own    *SnapshotVote
	votes  vote.Tally
	tries  int
	pruner *ledger.Pruner
	next   time.Time
}

func (s *snapshots) newest() *ledger.Manifest {
	if len(s.sealed) == 0 {
		return nil
	}
	return s.sealed[len(s.sealed)-1]
}

func (s *snapshots) abandon() {
	if s.making != nil {
		s.making.Release()
	}
	*s = snapshots{sealed: s.sealed}
}

// beginSnapshot runs while the checkpoint is the last committed block. A replica
// that is far behind skips it: the others sealed it long ago.
func (r *Replica) beginSnapshot() {
	if height, _ := r.networkHeight(r.now); height > r.ledger.Committed().Height+answerBlocks || r.fetch.manifest != nil {
		return
	}
	// A large state takes longer than the rest between checkpoints, which any member
	// may ask for. Starting over each time, it would never be done.
	s := &r.snapshots
	if s.making != nil && r.now.Sub(s.began) >= membership.Rest/2 {
		return
	}
	pruner := s.pruner
	s.abandon()
	making, err := r.ledger.Snapshot()
	if !r.fail(err) {
		s.making, s.began, s.pruner = making, r.now, pruner
	}
}

func (r *Replica) tendSnapshots(now time.Time) (deadline time.Time) {
	s := &r.snapshots
	if s.making == nil && s.made == nil && s.pruner == nil {
		r.considerPruning(now)
		if s.pruner == nil {
			return time.Time{}
		}
	}
	if now.Before(s.next) {
		return s.next
	}
	s.next = now.Add(chorePause)
	switch {
	case s.making != nil:
		if made, err := s.making.Advance(); errors.Is(err, ledger.ErrStateTooLarge) {
			s.abandon()
		} else if !r.fail(err) && made != nil {
			s.making, s.made = nil, made
			r.signSnapshot()
		}
	case s.made != nil:
		s.next = now.Add(r.beatInterval())
		r.seekSeal()
	default:
		if done, err := s.pruner.Advance(); !r.fail(err) && done {
			s.pruner = nil
		}
	}
	return s.next
}

// signSnapshot needs no record: committed blocks fix what it signs.
func (r *Replica) signSnapshot() {
	s := &r.snapshots
	epoch := r.cfg.Lineage.At(s.made.Header.Epoch)
	if seat := epoch.Seat(r.cfg.Self); seat >= 0 {
		if key, found := r.cfg.Key(epoch.Validators[seat].ValidatorKey); found {
			s.own = &SnapshotVote{epoch.Committee.Sign(key, seat, s.made.Statement())}
			r.countSnapshotVote(s.own.Vote)
		}
	}
}

func (r *Replica) seekSeal() {
	s := &r.snapshots
	s.tries++
	switch {
	case s.tries > sealTries:
		s.abandon()
	case s.own != nil:
		r.send(CatchUpLane, *s.own, r.others...)
	default:
		r.send(CatchUpLane, GetManifest{}, r.others...)
	}
}

func (r *Replica) onSnapshotVote(from *peerState, m SnapshotVote) {
	s := &r.snapshots
	if newest := s.newest(); newest != nil && newest.Header.Height >= m.Round {
		r.onPeerMessage(r.now, from, GetManifest{})
	} else if s.made != nil && m.Statement == s.made.Statement() && r.cfg.Lineage.At(s.made.Header.Epoch).Committee.VerifyVote(m.Vote) == nil {
		r.countSnapshotVote(m.Vote)
	}
}

func (r *Replica) countSnapshotVote(v vote.Vote) {
	s := &r.snapshots
	s.votes.Add(v)
	if cert := s.votes.Certificate(v.Statement, r.cfg.Lineage.At(s.made.Header.Epoch).Committee.Quorum()); cert != nil {
		r.seal(*cert)
	}
}

func (r *Replica) seal(cert vote.Certificate) {
	s := &r.snapshots
	s.made.Cert = cert
	if r.fail(r.ledger.Keep(s.made)) {
		return
	}
	// This vote may be the one that the others lack.
	r.send(CatchUpLane, Manifest{s.made}, r.others...)
	r.reloadSnapshots()
	r.marks[MarkSnapshot]++
}

func (r *Replica) reloadSnapshots() {
	sealed, err := r.ledger.Snapshots()
	r.fail(err)
	r.snapshots.abandon()
	r.snapshots.sealed = sealed
}

// considerPruning keeps between Retain and twice that many blocks. It never
// prunes past a sealed snapshot, and asks for a checkpoint when it needs one.
func (r *Replica) considerPruning(now time.Time) {
	retain, height := r.cfg.Retain, r.ledger.Committed().Height
	worthwhile := r.ledger.Base() + max(retain, leastPruned)
	if retain == 0 || height < worthwhile+retain || r.ended() {
		return
	}
	if newest := r.snapshots.newest(); newest != nil && newest.Header.Height >= worthwhile {
		through := r.prunable(now, min(newest.Header.Height, height-retain))
		if through < worthwhile {
			return
		}
		pruner, err := r.ledger.Prune(through)
		r.snapshots.pruner = pruner
		if !r.fail(err) {
			r.marks[MarkPrune]++
		}
	} else if last, err := r.lastCheckpoint(now); !r.fail(err) {
		r.ask(now, last.Add(membership.Rest), membership.Action{Verb: membership.Checkpoint})
	}
}

// lastCheckpoint reads the agenda at most once a heartbeat.
func (r *Replica) lastCheckpoint(now time.Time) (time.Time, error) {
	if now.Before(r.nextBeat) {
		return now, nil
	}
	agenda, err := r.ledger.Agenda()
	return time.UnixMilli(agenda.LastCheckpoint), err
}

package catchup

import (
	"slices"
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/node/replica/internal/peers"
	"github.com/quorate-net/quorate/node/replica/message"
)

// otherClusterTimeouts is how long a voter waits before it takes blocks from another cluster.
const otherClusterTimeouts = 3

// lag is the state of a ledger that is known to be behind.
type lag struct {
	// The ledger has stood at these heights since then. The time is zero if it is not behind.
	committed, executed uint64
	since               time.Time
	stopwatch           consensus.Stopwatch
	// more says that the last answer stopped short of its sender's height.
	more bool
}

// Position is where the replica stands in the ledger's epoch.
type Position struct {
	Voting bool
	// EngineBehind says that the engine has proof of a round that the ledger lacks.
	EngineBehind bool
	// InCluster reports whether a peer is in the replica's cluster, which tolerates Faults liars.
	InCluster func(*peers.Peer) bool
	Faults    int
}

// FetchBlocks asks for the next blocks, if that is due. It returns when to call it again.
func (f *Fetcher) FetchBlocks(now time.Time, at Position) (deadline time.Time) {
	f.giveUpOnBlocks(now)
	proven := f.epochHasEnded() || at.EngineBehind
	if !proven && !slices.ContainsFunc(f.cfg.Peers.All(), f.isAhead) {
		f.lag.since, f.lag.more = time.Time{}, false
		return time.Time{}
	}
	f.noteLag(now)

	// Most of a voter's gaps close by themselves, from messages that are on their way.
	interval := consensus.ResendInterval(f.timeout())
	patience := interval
	if proven {
		patience /= 10
	}
	if at.Voting && !f.lag.more {
		if due := f.lag.since.Add(patience); now.Before(due) {
			return due
		}
		if f.cfg.Links.ArrivingSince(now, f.lag.since.Add(f.cfg.Links.Patience())) {
			return now.Add(patience)
		}
	}

	to := f.chooseSupplier(now, at, patience)
	if to != nil && !f.awaitsBetterThan(now, f.suppliers.Of(to), at.Faults) {
		f.suppliers.Of(to).blocks = f.newQuestion(now, to)
		f.lag.more = false
		f.cfg.Send(message.GetBlocks{From: f.height() + 1}, to)
	}
	return now.Add(interval)
}

// epochHasEnded reports whether a later epoch is known than the ledger's.
func (f *Fetcher) epochHasEnded() bool {
	return f.cfg.Peers.Epoch().Number > f.cfg.Ledger.Epoch().Number
}

func (f *Fetcher) isAhead(p *peers.Peer) bool { return p.Said.Height > f.height() }

// noteLag starts the wait afresh whenever the ledger has moved.
func (f *Fetcher) noteLag(now time.Time) {
	executed := f.cfg.Ledger.Tip().Height
	if f.lag.since.IsZero() || f.lag.committed != f.height() || f.lag.executed < executed {
		f.lag.committed, f.lag.executed = f.height(), executed
		f.lag.since, f.lag.stopwatch = now, f.cfg.Links.StartStopwatch(now)
	}
}

// chooseSupplier returns the peer to ask, or nil. Other clusters come last. They are often a
// little ahead, and their blocks would hide a primary that shares nothing.
func (f *Fetcher) chooseSupplier(now time.Time, at Position, patience time.Duration) *peers.Peer {
	to := f.bestSupplier(now, func(p *peers.Peer) bool { return f.isAhead(p) && at.InCluster(p) })
	stalled := f.cfg.Links.Waited(now, f.lag.stopwatch)
	urgent := f.epochHasEnded() || at.EngineBehind && stalled >= patience
	if to == nil && (urgent || f.lag.more || !at.Voting || stalled >= otherClusterTimeouts*f.timeout()) {
		to = f.bestSupplier(now, f.isAhead)
	}
	// The blocks exist, so some peer has them, although its last heartbeat did not say so.
	if to == nil && urgent {
		to = f.bestSupplier(now, func(*peers.Peer) bool { return true })
	}
	return to
}

func (f *Fetcher) giveUpOnBlocks(now time.Time) {
	for _, p := range f.cfg.Peers.All() {
		s := f.suppliers.Of(p)
		lapsed := f.follow(now, p, s.blocks)
		if lapsed {
			s.blocks = nil
			s.rating, s.ratedAt = 0, now
			f.rest(now, s)
		}
	}
}

// Adoption is what an answer did to the ledger.
type Adoption struct {
	Blocks int
	// RolledBack says that a block has replaced speculative ones.
	RolledBack bool
	// worth is the bytes that the sender is credited with.
	worth uint64
}

// OnBlocks commits verified blocks, even ones that come late, and passes each to onCommit.
func (f *Fetcher) OnBlocks(now time.Time, from *peers.Peer, m message.Blocks, onCommit func(*ledger.Block)) (Adoption, error) {
	adoption, err := f.adopt(m.Blocks, onCommit)
	if err != nil {
		return adoption, err
	}
	from.Said.Height = m.Height
	s := f.suppliers.Of(from)
	if s.blocks == nil {
		return adoption, nil
	}
	s.rating, s.ratedAt = bytesPerSecond(adoption.worth, now.Sub(s.blocks.askedAt)), now
	s.blocks = nil
	f.lag.more = adoption.Blocks > 0 && m.Height > f.height()
	if f.lag.more && !m.Full() {
		f.rest(now, s) // it has held blocks back
	} else if adoption.Blocks == 0 {
		s.restUntil = now.Add(consensus.ResendInterval(f.timeout()))
	}
	return adoption, nil
}

func (f *Fetcher) adopt(blocks []ledger.Sealed, onCommit func(*ledger.Block)) (adoption Adoption, err error) {
	speculated := f.cfg.Ledger.Tip()
	for _, sealed := range blocks {
		if sealed.Header.Height != f.height()+1 {
			continue
		}
		// Once an epoch has ended, more than f of its keys may be in other hands, and could certify a
		// block past that end. This also refuses a block that was verified before the end was known.
		if f.cfg.Lineage.Contradicts(sealed.Header) {
			break
		}
		b, err := f.cfg.Ledger.Adopt(sealed)
		if err != nil {
			return adoption, err
		}
		if b.Height <= speculated.Height && f.cfg.Ledger.Tip().Hash != speculated.Hash {
			adoption.RolledBack = true
		}
		adoption.Blocks++
		adoption.worth += uint64(sealed.Size() + readCost)
		onCommit(b)
	}
	return adoption, nil
}

package ledger

import (
	"errors"
	"fmt"
	"slices"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/ledger/store"
	"github.com/quorate-net/quorate/membership"
)

// A chain that has lost its quorum goes on under a successor genesis. That genesis stands in for the
// certificates that nobody can make any more: it decrees the last speculative blocks, and then a
// recovery block, which ends the epoch and names the new members. From there on, catch-up and audits
// treat the recovery like any other change of epoch.

func decreeOf(hash sig.Hash) Proof {
	return Proof{Cert: vote.Certificate{Statement: vote.Statement{Kind: vote.Decree, Digest: hash}}}
}

// IsDecree reports whether the block rests on a successor genesis, and not on signatures.
func (p Proof) IsDecree() bool { return p.Cert.Kind == vote.Decree }

func (p Proof) verifyDecree(committee *vote.Committee, hash sig.Hash) error {
	wellFormed := slices.Equal(codec.Encode(p), codec.Encode(decreeOf(hash)))
	if !wellFormed || !slices.Contains(committee.Decreed, hash) {
		return errors.New("the genesis does not decree this block")
	}
	return nil
}

// executeSealed runs a final block from elsewhere, which may be a recovery block.
func (l *Ledger) executeSealed(s Sealed) (*Block, error) {
	if end := l.epoch.Era().End; end != nil && s.Header.Height == end.EndHeight() {
		return l.executeRecovery(l.successors())
	}
	return l.Execute(s.Header.Round, s.Header.Instance, s.Batch)
}

// successors is the roster that the recovery block of the ledger's epoch names.
func (l *Ledger) successors() membership.Roster { return l.epoch.EraOf(l.epoch.Number + 1).Founders }

// executeRecovery also closes the open proposals, as their approvals were of other validators.
func (l *Ledger) executeRecovery(next membership.Roster) (*Block, error) {
	agenda, err := l.Agenda()
	if err != nil {
		return nil, err
	}
	b, err := l.Execute(0, 0, request.NewBatch(l.committed.Time, nil))
	if err != nil {
		return nil, err
	}
	agenda.Open = nil
	b.layer[agendaKey] = codec.Encode(agenda)
	b.layer[rosterKey] = codec.Encode(&next)
	b.next, b.Next = &next, next.Outline().Hash()
	b.Hash = b.Header.Hash()
	return b, nil
}

// EndChain commits the speculative blocks and a recovery block, and returns what a successor genesis
// must say of them. It is for a ledger in a scratch store. successors takes the old chain's last roster.
func (l *Ledger) EndChain(successors func(last *membership.Roster) (membership.Roster, error)) (*membership.Predecessor, error) {
	era := l.epoch.Era()
	end := &membership.Predecessor{CertifiedHeight: l.committed.Height, CertifiedHash: l.committed.Hash}
	decreeNext := func() error {
		b := l.speculative[0]
		end.Decreed = append(end.Decreed, membership.DecreedBlock{Hash: b.Hash, View: b.View})
		return l.commitNext(decreeOf(b.Hash))
	}
	for len(l.speculative) > 0 {
		if err := decreeNext(); err != nil {
			return nil, err
		}
	}
	next, err := successors(&l.epoch.Roster)
	if err != nil {
		return nil, err
	}
	if _, err := l.executeRecovery(next); err != nil {
		return nil, err
	}
	if err := decreeNext(); err != nil {
		return nil, err
	}
	for number := era.FirstEpoch; number < l.epoch.Number; number++ {
		end.Handovers = append(end.Handovers, l.lineage.Handover(number))
	}
	return end, nil
}

// ErrHoldsMore means that a successor genesis leaves out a block for which a client may hold a proof.
var ErrHoldsMore = errors.New("this node holds more than the successor genesis keeps")

// ErrHoldsUnconfirmed is ErrHoldsMore where all that is left out is unconfirmed.
var ErrHoldsUnconfirmed = fmt.Errorf("%w, although only unconfirmed blocks", ErrHoldsMore)

// CheckEnd refuses an end of the chain that would lose a block of this ledger.
func (l *Ledger) CheckEnd(end *membership.Predecessor) error {
	// A hash covers the whole chain before it, so the last committed block speaks for all.
	if end.Excludes(l.committed.Height, l.committed.Hash) {
		return fmt.Errorf("%w: it has committed block %d, which the genesis leaves out", ErrHoldsMore, l.committed.Height)
	}
	for _, b := range l.speculative {
		switch {
		case !end.Excludes(b.Height, b.Hash):
		// Only one block at a height can have given a client a proof. It is the one that was committed,
		// or else that of the later view. The blocks that follow the other one are void with it.
		case b.Height <= end.CertifiedHeight, b.Height < end.EndHeight() && b.View < end.DecreedAt(b.Height).View:
			return nil
		default:
			return fmt.Errorf("%w: its chain reaches block %d, and the genesis leaves out block %d, of view %d", ErrHoldsUnconfirmed, l.Tip().Height, b.Height, b.View)
		}
	}
	return nil
}

// MoveToNetwork gives the ledger to a successor genesis, which from then on is the only one that opens
// it. The blocks stay in the store until AdoptDecreed has committed them. The Ledger is of no more use.
func (l *Ledger) MoveToNetwork(successor sig.Hash, blocks []Unconfirmed) error {
	mark := store.Write{Key: identityKey, Value: codec.Encode(identity{format, successor})}
	if err := l.write(append(unconfirmedWrites(blocks), mark)...); err != nil {
		return err
	}
	return l.store.Sync()
}

// AdoptDecreed commits as many of the decreed blocks as the ledger can make by itself. Others come by catch-up.
func (l *Ledger) AdoptDecreed() error {
	for l.epoch.Superseded() {
		end := l.epoch.Era().End
		if l.committed.Height < end.CertifiedHeight {
			break
		}
		if err := l.executeDecreed(end); err != nil {
			return err
		}
		if len(l.speculative) == 0 {
			break
		}
		b := l.speculative[0]
		if end.Excludes(b.Height, b.Hash) {
			return fmt.Errorf("block %d is not the one that the genesis decrees", b.Height)
		}
		if err := l.commitNext(decreeOf(b.Hash)); err != nil {
			return err
		}
	}
	return l.dropPassedUnconfirmed()
}

// executeDecreed executes the next decreed block, if its batch is here.
func (l *Ledger) executeDecreed(end *membership.Predecessor) error {
	height := l.committed.Height + 1
	if height == end.EndHeight() {
		_, err := l.executeRecovery(l.successors())
		return err
	}
	u, found, err := load(l.store, heightKey(unconfirmedPrefix, height), readUnconfirmed)
	if !found || end.Excludes(height, u.Header.Hash()) {
		return err
	}
	return l.Speculate([]Unconfirmed{u})
}

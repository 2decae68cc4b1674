package ledger

import (
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/store"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/membership"
)

// Handover is an epoch's certificate: its last header, signed by its
// validators, which names the members of the next.
type Handover struct {
	Anchor
	Next membership.Outline
}

// Encode writes the handover.
func (h Handover) Encode(w *codec.Writer) {
	h.Anchor.Encode(w)
	h.Next.Encode(w)
}

func readHandover(r *codec.Reader) Handover {
	return Handover{readAnchor(r), membership.ReadOutline(r)}
}

// Lineage is the chain of epochs that follows from a genesis, as far as it is
// known. Its epochs after the first know their members but not their accounts.
// It is safe for concurrent use.
type Lineage struct {
	mu     sync.RWMutex
	epochs []*membership.Epoch
	// handovers[i] ends epochs[i].
	handovers []Handover
	changed   chan struct{}
}

// NewLineage starts from a network's first epoch.
func NewLineage(first *membership.Epoch) *Lineage {
	return &Lineage{epochs: []*membership.Epoch{first}, changed: make(chan struct{})}
}

// At returns the epoch with the number, or nil if it is not known.
func (l *Lineage) At(number uint64) *membership.Epoch {
	l.mu.RLock()
	defer l.mu.RUnlock()
	if number >= uint64(len(l.epochs)) {
		return nil
	}
	return l.epochs[number]
}

// Latest returns the newest epoch.
func (l *Lineage) Latest() *membership.Epoch {
	l.mu.RLock()
	defer l.mu.RUnlock()
	return l.epochs[len(l.epochs)-1]
}

// Changed returns a channel that closes at the next epoch.
func (l *Lineage) Changed() <-chan struct{} {
	l.mu.RLock()
	defer l.mu.RUnlock()
	return l.changed
}

// End returns the handover that ends an epoch, if it is known.
func (l *Lineage) End(number uint64) (h Handover, found bool) {
	l.mu.RLock()
	defer l.mu.RUnlock()
	if number >= uint64(len(l.handovers)) {
		return h, false
	}
	return l.handovers[number], true
}

// Handover returns End in encoded form, or nil.
func (l *Lineage) Handover(number uint64) []byte {
	if h, found := l.End(number); found {
		return codec.Encode(h)
	}
	return nil
}

// Extend verifies an encoded handover and adds its epoch, unless that is known.
func (l *Lineage) Extend(handover []byte) error {
	h, err := codec.Decode(slices.Clone(handover), readHandover)
	if err != nil {
		return err
	}
	ended := l.At(h.Header.Epoch)
	if ended == nil {
		return fmt.Errorf("the certificate of epoch %d comes before those of the epochs before it", h.Header.Epoch)
	}
	if h.Header.Next != h.Next.Hash() || len(h.Proof.Links) > 0 {
		return errors.New("an epoch's certificate does not match the members that it names")
	}
	// Fewer than a quorum of all could cut off the only ones who have the block.
	if kind := h.Proof.Cert.Kind; kind != vote.CheckCommit && kind != vote.Handover {
		return fmt.Errorf("%s votes do not end an epoch", kind)
	}
	if err := h.Verify(ended.Committee); err != nil {
		return fmt.Errorf("the certificate of epoch %d: %w", ended.Number, err)
	}
	return l.add(h)
}

func (l *Lineage) add(h Handover) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch number, known := h.Header.Epoch, uint64(len(l.handovers)); {
	case number > known:
		return fmt.Errorf("the certificate of epoch %d is missing", known)
	case number < known && l.handovers[number].Header != h.Header:
		return fmt.Errorf("epoch %d has two certified ends: more than a third of its validators' keys are in the wrong hands", number)
	case number == known:
		l.handovers = append(l.handovers, h)
		l.epochs = append(l.epochs, l.epochs[0].Numbered(number+1, membership.Roster{Ordering: h.Next.Ordering, Members: h.Next.Members}))
		close(l.changed)
		l.changed = make(chan struct{})
	}
	return nil
}

func (l *Lineage) load(s store.Reader) (err error) {
	scanErr := s.Scan(handoverPrefix, store.PrefixEnd(handoverPrefix), func(_ string, value []byte) bool {
		err = l.Extend(value)
		return err == nil
	})
	return errors.Join(scanErr, err)
}

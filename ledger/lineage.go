package ledger

import (
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/ledger/store"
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

// decodeHandover returns one that does not alias the data.
func decodeHandover(data []byte) (Handover, error) {
	return codec.Decode(slices.Clone(data), readHandover)
}

// verify checks the handover against the validators of the epoch that it ends.
func (h Handover) verify(committee *vote.Committee) error {
	if h.Header.Next != h.Next.Hash() {
		return errors.New("an epoch's certificate does not match the members that it names")
	}
	if err := h.Verify(committee); err != nil {
		return fmt.Errorf("the certificate of epoch %d: %w", committee.Epoch, err)
	}
	return nil
}

// nextEpoch returns the epoch that the handover begins, given any of the same network.
func (h Handover) nextEpoch(sibling *membership.Epoch) *membership.Epoch {
	return sibling.Numbered(h.Header.Epoch+1, membership.Roster{Ordering: h.Next.Ordering, Members: h.Next.Members})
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

// LineageOf returns the epochs that a genesis gives. A successor genesis gives those of its
// predecessors too, and the latest is then its own first.
func LineageOf(genesis *membership.Genesis) (*Lineage, error) {
	first := genesis.FirstEpoch(new(sig.Checker))
	l := NewLineage(first)
	for i, era := range first.Eras[:len(first.Eras)-1] {
		for _, handover := range era.End.Handovers {
			if err := l.Extend(handover); err != nil {
				return nil, fmt.Errorf("%w: %w", errEditedSuccessor, err)
			}
		}
		successor := first.Eras[i+1]
		// An end that is missing is no decree either.
		end, _ := l.End(successor.FirstEpoch - 1)
		if !end.Proof.IsDecree() || end.Header.Next != successor.Founders.Outline().Hash() {
			return nil, errEditedSuccessor
		}
	}
	return l, nil
}

var errEditedSuccessor = errors.New("the genesis is not as quorate recover wrote it; to change its members, run that command again")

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

// Contradicts reports whether the known end of a header's epoch leaves no room for it,
// whoever has signed it since with that epoch's keys.
func (l *Lineage) Contradicts(header Header) bool {
	if end := l.At(0).EraOf(header.Epoch).End; end != nil && end.Excludes(header.Height, header.Hash()) {
		return true
	}
	end, ended := l.End(header.Epoch)
	if !ended || header == end.Header {
		return false
	}
	return header.Height >= end.Header.Height || header.EndsEpoch()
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
	h, err := decodeHandover(handover)
	if err != nil {
		return err
	}
	ended := l.At(h.Header.Epoch)
	if ended == nil {
		return fmt.Errorf("the certificate of epoch %d comes before those of the epochs before it", h.Header.Epoch)
	}
	if err := h.verify(ended.Committee); err != nil {
		return err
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
		l.epochs = append(l.epochs, h.nextEpoch(l.epochs[0]))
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

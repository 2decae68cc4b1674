package membership

import (
	"errors"
	"fmt"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/sig"
)

// Predecessor is the part of a successor genesis that says where the old chain ends.
type Predecessor struct {
	// Nonce is random. Two recoveries from one backup would otherwise give one network id to two
	// chains, and the validators would sign different blocks at one height.
	Nonce sig.Hash `json:"nonce"`
	// CertifiedHeight and CertifiedHash name the last block that the old validators made final.
	CertifiedHeight uint64   `json:"certified_height"`
	CertifiedHash   sig.Hash `json:"certified_hash"`
	// Decreed has the blocks after that one, which are final only because this genesis says so.
	// The last is the recovery block, which holds no request and names the new members.
	Decreed []DecreedBlock `json:"decreed_blocks"`
	// Handovers end each of the old network's epochs, in order.
	Handovers [][]byte `json:"epoch_certificates"`
	Genesis   *Genesis `json:"genesis"`
}

// DecreedBlock is a block for which a client may hold a proof, although no survivor saw it commit.
type DecreedBlock struct {
	Hash sig.Hash `json:"hash"`
	// View is that of its batch's certificate. Of two blocks at one height, the later view's counts.
	View uint64 `json:"view,omitempty"`
}

// EndHeight is that of the recovery block.
func (p *Predecessor) EndHeight() uint64 { return p.CertifiedHeight + uint64(len(p.Decreed)) }

// Excludes reports whether the old chain, as it ends here, has no room for a block.
func (p *Predecessor) Excludes(height uint64, hash sig.Hash) bool {
	switch {
	case height < p.CertifiedHeight:
		return false
	case height == p.CertifiedHeight:
		return hash != p.CertifiedHash
	}
	return height > p.EndHeight() || hash != p.DecreedAt(height).Hash
}

// DecreedAt takes a height above CertifiedHeight, and up to EndHeight.
func (p *Predecessor) DecreedAt(height uint64) DecreedBlock {
	return p.Decreed[height-p.CertifiedHeight-1]
}

func (p *Predecessor) encode(w *codec.Writer) {
	p.Genesis.ID().Encode(w)
	p.Nonce.Encode(w)
	w.Uint(p.CertifiedHeight)
	p.CertifiedHash.Encode(w)
	codec.WriteList(w, p.Decreed, func(b DecreedBlock, w *codec.Writer) {
		b.Hash.Encode(w)
		w.Uint(b.View)
	})
	codec.WriteList(w, p.Handovers, codec.PutBytes)
}

// highestEnd keeps arithmetic on a file's height from overflowing.
const highestEnd = 1 << 62

func (g *Genesis) validatePredecessor() error {
	p := g.Predecessor
	switch {
	case p == nil:
		return nil
	case p.Genesis == nil || len(p.Decreed) == 0 || len(p.Handovers) == 0 || p.CertifiedHeight > highestEnd:
		return errors.New(`"predecessor" is not as quorate recover wrote it`)
	case g.Format == 1:
		return errors.New("a genesis of format 1 has no predecessor")
	case p.Genesis.Application != g.Application:
		return errors.New("a successor runs the application of its predecessor")
	}
	if err := p.Genesis.Validate(); err != nil {
		return fmt.Errorf("the predecessor's genesis: %w", err)
	}
	return nil
}

// SuccessorOf returns the genesis, this one or an earlier one, that took over from a network. It
// returns nil if this genesis does not go back to that network.
func (g *Genesis) SuccessorOf(network sig.Hash) *Genesis {
	for ; g.Predecessor != nil; g = g.Predecessor.Genesis {
		if g.Predecessor.Genesis.ID() == network {
			return g
		}
	}
	return nil
}

// Root returns the oldest genesis that this one goes back to, which may be itself.
func (g *Genesis) Root() *Genesis {
	for g.Predecessor != nil {
		g = g.Predecessor.Genesis
	}
	return g
}

// Era is the epochs under one genesis. A chain that was never recovered has only one.
type Era struct {
	Network sig.Hash
	// FirstEpoch is a number, and StartHeight is the height before the era's first block.
	FirstEpoch, StartHeight uint64
	Founders                Roster
	// End is nil in the era that still lasts.
	End *Predecessor
}

// eras returns them oldest first.
func (g *Genesis) eras() []Era {
	era := Era{Network: g.ID(), Founders: g.FirstRoster()}
	if g.Predecessor == nil {
		return []Era{era}
	}
	earlier := g.Predecessor.Genesis.eras()
	last := &earlier[len(earlier)-1]
	last.End = g.Predecessor
	era.FirstEpoch = last.FirstEpoch + uint64(len(last.End.Handovers))
	era.StartHeight = last.End.EndHeight()
	return append(earlier, era)
}

// EraOf returns the era of an epoch of the same chain.
func (e *Epoch) EraOf(number uint64) *Era {
	i := len(e.Eras) - 1
	for e.Eras[i].FirstEpoch > number {
		i--
	}
	return &e.Eras[i]
}

// Era returns the epoch's own.
func (e *Epoch) Era() *Era { return e.EraOf(e.Number) }

// LatestEra returns the era of the genesis that this program was given.
func (e *Epoch) LatestEra() *Era { return &e.Eras[len(e.Eras)-1] }

// Superseded reports whether a successor genesis has ended the epoch's network. Nobody signs
// anything more in such an epoch.
func (e *Epoch) Superseded() bool { return e.Era().End != nil }

// Succeeds reports whether the chain once went on under another network's id.
func (e *Epoch) Succeeds(network sig.Hash) bool {
	for _, era := range e.Eras {
		if era.Network == network {
			return era.End != nil
		}
	}
	return false
}

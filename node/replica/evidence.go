package replica

import (
	"slices"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/membership"
)

// Evidence shows that a validator contradicted itself.
type Evidence struct {
	Validator string
	Epoch     uint64
	consensus.Evidence
}

// Encode writes the evidence as a record of the vote log.
func (e Evidence) Encode(w *codec.Writer) {
	w.Byte(recordEvidence)
	w.Text(e.Validator)
	w.Uint(e.Epoch)
	e.First.Encode(w)
	e.Second.Encode(w)
}

func readEvidence(r *codec.Reader) Evidence {
	return Evidence{r.Text(membership.MaxName), r.Uint(), consensus.Evidence{First: vote.ReadVote(r), Second: vote.ReadVote(r)}}
}

// accuse returns the evidence to persist, or nil if there is some already.
func (r *Replica) accuse(found consensus.Evidence) *Evidence {
	e := Evidence{r.epoch.Validators[found.First.Signer].Name, r.epoch.Number, found}
	if !r.keepEvidence(e) {
		return nil
	}
	return &e
}

// keepEvidence keeps one case for each validator. One is proof enough, and a
// liar could make any number.
func (r *Replica) keepEvidence(e Evidence) bool {
	if slices.ContainsFunc(r.evidence, func(held Evidence) bool { return held.Validator == e.Validator }) {
		return false
	}
	r.evidence = append(r.evidence, e)
	return true
}

package journal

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

func readEvidence(r *codec.Reader) (e Evidence) {
	e.Validator = r.Text(membership.MaxName)
	e.Epoch = r.Uint()
	e.First = vote.ReadVote(r)
	e.Second = vote.ReadVote(r)
	return e
}

// AppendEvidence adds a record, unless there is evidence against that validator already.
func (j *Journal) AppendEvidence(e Evidence) (added bool) {
	added = j.keepEvidence(e)
	if added {
		j.log.Append(codec.Encode(e))
	}
	return added
}

// keepEvidence keeps one case for each validator. One is proof enough, and a liar could make any
// number.
func (j *Journal) keepEvidence(e Evidence) (kept bool) {
	if slices.ContainsFunc(j.evidence, func(held Evidence) bool { return held.Validator == e.Validator }) {
		return false
	}
	j.evidence = append(j.evidence, e)
	return true
}

// Evidence returns all cases, oldest first. Later ones do not change the list that it returns.
func (j *Journal) Evidence() []Evidence { return slices.Clip(j.evidence) }

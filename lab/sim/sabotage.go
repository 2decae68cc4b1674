package sim

import (
	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/node/replica/message"
)

// Attack is what the faulty validators of a Setup do. These are A1 to A4 of the PVP paper.
type Attack int

const (
	// Absent validators never start, and are known to be down.
	Absent Attack = iota
	// KeepInTheDark withholds their proposals from f honest validators.
	KeepInTheDark
	// ConflictingVotes gives those f a vote for another batch than the rest get.
	ConflictingVotes
	// VoteForOwnOnly withholds their votes for the proposals of honest validators.
	VoteForOwnOnly
)

// sabotage is the state of an attack in a measurement.
type sabotage struct {
	victims map[*process]bool
	// ownProposals has the statements of those that faulty validators have made.
	ownProposals map[vote.Statement]bool
	// conflicting is the false form of the last vote, so that it is signed only once.
	genuine, conflicting *frame
}

func (w *world) beginSabotage() {
	w.sabotage = sabotage{victims: map[*process]bool{}, ownProposals: map[vote.Statement]bool{}}
	for _, p := range w.procs {
		if !p.machine.attacks && len(w.victims) < w.first.Committee.F() {
			w.victims[p] = true
		}
	}
}

// sabotaged returns what a faulty validator sends in place of a frame, or nil.
func (p *process) sabotaged(to *process, f *frame) *frame {
	w := p.w
	_, proposes := f.engineMessage().(consensus.Carrier)
	v, signed := f.vote()
	votes := signed && !proposes && v.Kind == vote.Sync && v.Digest != sig.Hash{}
	if proposes && signed {
		w.ownProposals[v.Statement] = true
	}
	// A victim would wait for a batch that has been announced to it, which is another attack than the paper's.
	_, announces := f.message.(message.Coming)
	switch attack := p.machine.Attack; {
	case attack == KeepInTheDark && (proposes || announces) && w.victims[to]:
		return nil
	case attack == ConflictingVotes && votes && w.victims[to]:
		return p.conflictingVote(f, v)
	case attack == VoteForOwnOnly && votes && !w.ownProposals[v.Statement]:
		return nil
	}
	return f
}

func (p *process) conflictingVote(f *frame, v vote.Vote) *frame {
	w := p.w
	if w.genuine != f {
		other := v.Statement
		other.Digest[0]++
		lie := w.first.Committee.Sign(p.keys[p.member.ValidatorKey], v.Signer, other)
		w.genuine, w.conflicting = f, w.net.decode(p.replica.Decoder(), swapVote(f, v, lie))
	}
	return w.conflicting
}

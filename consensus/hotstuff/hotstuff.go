package hotstuff

import (
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/pvp"
)

// MarkRelay counts the votes that went to all, because the next leader made no use of them.
const MarkRelay consensus.Mark = "vote-relayed"

// Protocol is the entry for the table of protocols.
var Protocol = consensus.Protocol{
	Name: "hotstuff", Decode: pvp.Protocol.Decode, Hops: pvp.Protocol.Hops, Proofs: pvp.Protocol.Proofs,
	New:   func(cfg consensus.Config) consensus.Engine { return pvp.NewEngine(cfg, newToNextLeader) },
	Marks: append([]consensus.Mark{MarkRelay}, pvp.Protocol.Marks...),
}

// A vote comes back in a certificate within this many hops, and the slack on top.
const (
	certificateHops  = 4
	certificateSlack = 5 * time.Millisecond
)

// toNextLeader is a [pvp.Voting].
type toNextLeader struct {
	consensus.Config
	// vote is the last one, while only the next leader has it. It was cast in votedIn.
	vote      consensus.Message
	votedIn   uint64
	sinceVote consensus.Stopwatch
	// announced is the view of the last certificate that this replica has sent alone.
	announced uint64
}

func newToNextLeader(cfg consensus.Config) pvp.Voting { return &toNextLeader{Config: cfg} }

// Cast implements pvp.Voting.
func (t *toNextLeader) Cast(now time.Time, vote consensus.Message, at pvp.Position) {
	t.settleVote(at)
	if at.NextIsSkipped {
		t.Out.Send(consensus.Everyone, vote)
		return
	}
	if at.NextLeader != t.Self {
		t.Out.Send(at.NextLeader, vote)
	}
	t.vote, t.votedIn, t.sinceVote = vote, at.View, t.StartStopwatch(now)
}

// Follow implements pvp.Voting.
func (t *toNextLeader) Follow(now time.Time, at pvp.Position) (deadline time.Time) {
	t.announceCertificate(at)
	if t.vote == nil {
		return time.Time{}
	}
	left := certificateHops*t.Hop + certificateSlack - t.Waited(now, t.sinceVote)
	if left > 0 && at.View == t.votedIn {
		return consensus.After(now, left)
	}
	t.settleVote(at)
	return time.Time{}
}

// settleVote gives the last vote to all, unless its view has a certificate.
func (t *toNextLeader) settleVote(at pvp.Position) {
	if t.vote != nil && !at.Certified(t.votedIn) {
		t.Out.Send(consensus.Everyone, t.vote)
		t.Out.Mark(MarkRelay)
	}
	t.vote = nil
}

// announceCertificate passes on the certificate that this leader holds, if no proposal is going to
// carry it now. It may be the one that commits the last request.
func (t *toNextLeader) announceCertificate(at pvp.Position) {
	if at.OwesProposal && at.Tip != nil && at.Tip.View > t.announced {
		t.announced = at.Tip.View
		t.Out.Send(consensus.Everyone, pvp.Certified(at.Tip))
	}
}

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
	// usualWaitMemory is about how many views the usual wait covers.
	usualWaitMemory = 8
)

// toNextLeader is a [pvp.Voting].
type toNextLeader struct {
	consensus.Config
	// vote is the last one, while only the next leader has it. It was cast in votedIn.
	vote      consensus.Message
	votedIn   uint64
	sinceVote consensus.Stopwatch
	// usualWait is the mean time that a vote has taken to come back.
	usualWait time.Duration
	// announced is the view of the last certificate that this replica has sent alone.
	announced uint64
}

func newToNextLeader(cfg consensus.Config) pvp.Voting { return &toNextLeader{Config: cfg} }

// Cast implements pvp.Voting.
func (t *toNextLeader) Cast(now time.Time, vote consensus.Message, at pvp.Position) {
	t.settleVote(now, at)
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
	left := t.patience() - t.Waited(now, t.sinceVote)
	if left > 0 && at.View == t.votedIn {
		return consensus.After(now, left)
	}
	t.settleVote(now, at)
	return time.Time{}
}

// CountedByAll implements pvp.Voting.
func (*toNextLeader) CountedByAll() bool { return false }

// patience allows for the time that a leader needs to send its proposal to all, which the hops do
// not show. Faulty leaders can use all of it, but they lead under a third of the views, so they
// cannot drive the mean up without limit.
func (t *toNextLeader) patience() time.Duration {
	return max(certificateHops*t.Hop, 2*t.usualWait) + certificateSlack
}

// settleVote gives the last vote to all, unless its view has a certificate.
func (t *toNextLeader) settleVote(now time.Time, at pvp.Position) {
	if t.vote == nil {
		return
	}
	waited := min(t.Waited(now, t.sinceVote), t.patience())
	t.usualWait += (waited - t.usualWait) / usualWaitMemory
	if !at.Certified(t.votedIn) {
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

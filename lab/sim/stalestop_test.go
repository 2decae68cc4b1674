package sim

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
)

const (
	seatOfB, seatOfC, seatOfD = 1, 2, 3
	// A first stop in round 1 skips the rounds up to this one.
	lastSkippedRound = 1 + request.FewestSkippedRounds
)

// staleStop plays B, a liar, who has D prepare a stop of the old incarnation in a round of the new one.
type staleStop struct {
	*script
	// viewStates has the signatures on those for view 1 of instance 0, by seat.
	viewStates map[int]vote.Share
	// checkpoint proves the last skipped round, and proposal is B's stop in the round after.
	checkpoint *vote.Certificate
	proposal   vote.Vote
}

// If D reported that prepare in the new incarnation, B's report would make it f+1, and the plan would
// end with the stop. It would skip y, which C executes, and without B nothing more would commit.
func TestAStopOfAnEndedIncarnationSkipsNoRound(t *testing.T) {
	eachFastRCC(t, func(s *script) {
		s.w.corrupt(s.procs("B"), nil, nil)
		s.boot()
		b := &staleStop{script: s, viewStates: map[int]vote.Share{}}
		b.stopBehindTheBackOfD()
		b.proposeAnotherStopToD()
		b.stopAgainAfterAFastDecision()
		s.play("kill B", "undrop", "hand A q", "await A q=1", "await C q=1")
	})
}

// stopBehindTheBackOfD leaves D waiting for view 1, while catch-up takes it past the skipped rounds.
func (b *staleStop) stopBehindTheBackOfD() {
	b.w.net.tap = func(_, _ *process, f *frame) {
		if v, signed := f.vote(); signed && v.Kind == vote.ViewState && v.Instance == 0 && v.View == 1 {
			b.viewStates[v.Signer] = v.Share
		}
	}
	b.play("drop forward")
	b.dropOfFirstInstance("", "", "proposal v0 r1")
	b.dropOfFirstInstance("", "", "status v0")
	ofLaterViews := func(f *frame) bool {
		text := f.String()
		return f.kind != "heartbeat" && strings.Contains(text, " v1") && !slices.Contains(strings.Fields(text), "i1")
	}
	b.w.net.blocks = append(b.w.net.blocks, &block{to: []string{"D"}, only: ofLaterViews})

	b.play("hand B p", "await A p=1", "skip 200ms")
	for b.w.process("A").status().Committed.Round < lastSkippedRound {
		b.play("hand B p", "skip 200ms")
	}
	last := b.w.process("A").status().Committed
	b.play(fmt.Sprintf("await D committed %d,", last.Height))

	// These are the votes that A, B and C have cast.
	b.checkpoint = &vote.Certificate{Statement: vote.Statement{Kind: vote.Checkpoint, Round: lastSkippedRound, Digest: last.Hash}}
	for seat := range seatOfD {
		b.checkpoint.Shares = append(b.checkpoint.Shares, b.signAs(seat, b.checkpoint.Statement).Share)
	}
}

// proposeAnotherStopToD gives D a second start of view 1, in which B's own report has the checkpoint.
func (b *staleStop) proposeAnotherStopToD() {
	own, empty := fastSummaryOf(lastSkippedRound), fastSummaryOf(0)
	reports := [][]byte{
		b.reportOfB(own),
		slices.Concat(empty, codec.Encode(b.viewStates[seatOfC])),
		slices.Concat(empty, codec.Encode(b.viewStates[seatOfD])),
	}
	b.inject("new-view", b.newViewAfter(b.checkpoint, reports...), seatOfB, seatOfD)

	stop := request.Skip(request.FewestSkippedRounds)
	b.proposal = b.signAs(seatOfB, vote.Statement{Kind: vote.Prepare, View: 1, Round: lastSkippedRound + 1, Digest: stop.Digest})
	b.inject("prepare", slices.Concat([]byte{tagVote}, codec.Encode(b.proposal)), seatOfB, seatOfD)
	b.play("skip 5ms", "undrop", "await D in view 1,", "skip 20ms")
}

// stopAgainAfterAFastDecision loses round 34, and has all four prepare y in round 35. C hears nothing
// of the stop that follows.
func (b *staleStop) stopAgainAfterAFastDecision() {
	b.play("drop forward")
	b.dropOfFirstInstance("", "", "status v1.0")
	b.dropOfFirstInstance("", "", "proposal v1.0 r34")
	b.dropOfFirstInstance("", "C", "v1.1")
	b.dropOfFirstInstance("B C", "", "view-state v1.1")
	b.dropCheckpointsBut("r34")

	summary := fastSummaryOf(lastSkippedRound, b.proposal.Statement)
	signed := vote.Statement{Kind: vote.ViewState, View: vote.FirstView(1) + 1, Digest: sig.Sum("quorate/1/view-state", summary)}
	var state codec.Writer
	state.Byte(tagViewState)
	b.signAs(seatOfB, signed).Encode(&state)
	vote.WriteOptional(&state, b.checkpoint)
	codec.WriteList(&state, nil, (*vote.Certificate).Encode)
	codec.WriteList(&state, []vote.Statement{b.proposal.Statement}, vote.Statement.Encode)
	b.inject("view-state", state.Data(), seatOfB, seatOfD)

	b.play("hand C x", "skip 20ms", "hand C y", "await A in view 2,", "skip 150ms")
}

// fastSummaryOf encodes what a view state without certificates signs, under a protocol with a fast path.
func fastSummaryOf(decided uint64, prepares ...vote.Statement) []byte {
	var w codec.Writer
	w.Raw(summaryOf(decided))
	codec.WriteList(&w, prepares, vote.Statement.Encode)
	return w.Data()
}

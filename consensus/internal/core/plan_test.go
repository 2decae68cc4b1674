package core

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/quorate-net/quorate/consensus/internal/enginetest"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
)

// The variants with a fast path, as the protocols set them.
var (
	zyzzyva = Rules{SecondVote: vote.CheckCommit, Floors: []vote.Kind{vote.CheckCommit}, PrimaryOf: (*vote.Committee).Primary, FastPath: true}
	sbft    = Rules{SecondVote: vote.Commit, Floors: []vote.Kind{vote.Checkpoint}, PrimaryOf: (*vote.Committee).Primary, FastPath: true}
)

// parseReport takes words such as "x2@1", for batch x in round 2 and view 1. A capital letter is a
// certificate, and a small one the replica's own prepare.
func parseReport(t *testing.T, text string) (r report) {
	for word := range strings.FieldsSeq(text) {
		st := vote.Statement{Kind: vote.Prepare, Digest: sig.Hash{strings.ToLower(word)[0]}}
		if _, err := fmt.Sscanf(word[1:], "%d@%d", &st.Round, &st.View); err != nil {
			t.Fatal(err)
		}
		if word == strings.ToLower(word) {
			r.summary.prepares = append(r.summary.prepares, st)
		} else {
			r.summary.prepared = append(r.summary.prepared, st)
		}
	}
	return r
}

func TestWhatANewViewTakesOverFromAFastPath(t *testing.T) {
	for name, c := range map[string]struct {
		rules   Rules
		reports []string
		// want has a letter for each round, or "-" for a no-op.
		want string
	}{
		"f+1 prepares":                                {zyzzyva, []string{"x1@0", "x1@0", "y1@0"}, "x"},
		"f prepares":                                  {zyzzyva, []string{"x1@0", "y1@0", ""}, ""},
		"newer prepares beat a certificate":           {zyzzyva, []string{"X1@0", "y1@1", "y1@1"}, "y"},
		"a newer certificate beats prepares":          {zyzzyva, []string{"X1@1", "y1@0", "y1@0"}, "x"},
		"in one view, the certificate wins":           {zyzzyva, []string{"X1@1", "y1@1", "y1@1"}, "x"},
		"a liar cannot refresh a stale prepare":       {zyzzyva, []string{"X1@1", "y1@0", "y1@5"}, "x"},
		"prepares of different later views add up":    {zyzzyva, []string{"X1@0", "y1@1", "y1@2"}, "y"},
		"a result needs every round before it":        {zyzzyva, []string{"x1@0 y3@0", "x1@0 y3@0", ""}, "x"},
		"a batch is decided whatever came before it":  {sbft, []string{"x1@0 y3@0", "x1@0 y3@0", ""}, "x-y"},
		"without a fast path, a hole ends the plan":   {pbft, []string{"X1@0 Y3@0", "", ""}, "x"},
		"a lone prepare beyond a hole counts nothing": {sbft, []string{"x1@0 y3@0", "x1@0", ""}, "x"},
	} {
		var reports []report
		for _, text := range c.reports {
			reports = append(reports, parseReport(t, text))
		}
		_, plan := c.rules.derive(reports, 0, 1)
		var got []byte
		for _, step := range plan {
			letter := step.Digest[0]
			if step.Digest == request.NoOp.Digest {
				letter = '-'
			}
			got = append(got, letter)
		}
		if string(got) != c.want {
			t.Errorf("%s: the plan is %q, want %q", name, got, c.want)
		}
	}
}

// viewStateWithPrepares is for view 1.
func (p peers) viewStateWithPrepares(seat int, prepares ...vote.Statement) *viewState {
	m := &viewState{ownPrepares: ownPrepares{true, prepares}}
	m.Vote = p.Sign(seat, m.summary().statement(vote.Statement{View: 1}))
	return m
}

func TestDecodingThePreparesOfAViewState(t *testing.T) {
	p := newPeers(t, "zyzzyva")
	prepare := prepareOf(0, 1, p.Batch(1))
	unsigned := p.viewStateWithPrepares(2)
	unsigned.prepares = []vote.Statement{prepare}
	p.RequireDecoding(zyzzyva.Decode, enginetest.Cases{
		"two rounds": p.viewStateWithPrepares(2, prepare, prepareOf(0, Window, p.Batch(2))),
	}, enginetest.Cases{
		"a round twice":                 p.viewStateWithPrepares(2, prepare, prepare),
		"a prepare of the new view":     p.viewStateWithPrepares(2, prepareOf(1, 1, p.Batch(1))),
		"a round past the window":       p.viewStateWithPrepares(2, prepareOf(0, Window+1, p.Batch(1))),
		"another kind of vote":          p.viewStateWithPrepares(2, checkCommitOf(1)),
		"a prepare that was not signed": unsigned,
		"no list of prepares":           p.viewState(2, 1, nil),
	})
}

func TestDecodingAPlanThatRestsOnPrepares(t *testing.T) {
	p := newPeers(t, "zyzzyva")
	prepare := prepareOf(0, 1, p.Batch(1))
	states := []*viewState{p.viewStateWithPrepares(0, prepare), p.viewStateWithPrepares(1), p.viewStateWithPrepares(2, prepare)}
	withPlan := func(plan ...*vote.Certificate) *newView {
		m := zyzzyva.assemble(states, 0, 1)
		m.plan = plan
		m.Vote = p.Sign(1, vote.Statement{Kind: vote.NewView, View: 1, Digest: m.hash()})
		return m
	}
	genuine := withPlan(&vote.Certificate{Statement: prepare})
	p.RequireDecoding(zyzzyva.Decode, enginetest.Cases{"the batch of f+1": genuine}, enginetest.Cases{
		"no batch":                       withPlan(),
		"another batch":                  withPlan(&vote.Certificate{Statement: prepareOf(0, 1, p.Batch(2))}),
		"signatures that no report held": withPlan(p.Certify(prepare)),
	})
	if holders := genuine.holdersOf(genuine.plan[0]); !slices.Equal(holders, []int{0, 2}) {
		t.Errorf("the batch would be fetched from %v", holders)
	}
}

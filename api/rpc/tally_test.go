package rpc

import (
	"testing"

	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/membership/fixture"
)

func TestANodeThatCannotAnswerDoesNotCount(t *testing.T) {
	tally := NewReadTally(fixture.Genesis("poe", 4).FirstEpoch(new(sig.Checker)), "", 1)
	for _, name := range []string{"A", "B", "C"} {
		tally.Add(fixture.Member(name).PeerID, nil)
	}
	if tally.HasQuorum() {
		t.Error("three refusals make a quorum")
	}
}

func TestWhichAnswersFinishARead(t *testing.T) {
	type reply struct {
		from          string
		epoch, height uint64
		value         string
	}
	for name, c := range map[string]struct {
		replies []reply
		agreed  bool
		// height is zero if none is known.
		height uint64
	}{
		"three alike":                {[]reply{{"A", 0, 5, "x"}, {"B", 0, 5, "x"}, {"C", 0, 4, "x"}}, true, 5},
		"two alike":                  {[]reply{{"A", 0, 5, "x"}, {"B", 0, 5, "x"}}, false, 0},
		"three alike after a liar":   {[]reply{{"D", 0, 99, "y"}, {"A", 0, 5, "x"}, {"B", 0, 5, "x"}, {"C", 0, 5, "x"}}, true, 5},
		"two against two":            {[]reply{{"A", 0, 4, "x"}, {"B", 0, 4, "x"}, {"C", 0, 5, "y"}, {"D", 0, 5, "y"}}, false, 5},
		"one height that is too far": {[]reply{{"A", 0, 5, "x"}, {"B", 0, 5, "x"}, {"D", 0, 99, "x"}}, true, 0},
		"one validator twice":        {[]reply{{"A", 0, 5, "x"}, {"B", 0, 5, "x"}, {"B", 0, 5, "x"}}, false, 0},
		"one of another epoch":       {[]reply{{"A", 0, 5, "x"}, {"B", 0, 5, "x"}, {"C", 1, 5, "x"}}, false, 0},
		"one of a stranger":          {[]reply{{"A", 0, 5, "x"}, {"B", 0, 5, "x"}, {"Z", 0, 5, "x"}}, false, 0},
		"one without a result":       {[]reply{{"A", 0, 5, "x"}, {"B", 0, 5, "x"}, {"C", 0, 5, ""}}, false, 0},
	} {
		tally := NewReadTally(fixture.Genesis("poe", 4).FirstEpoch(new(sig.Checker)), "", 1)
		for _, r := range c.replies {
			answer := &ReadAnswer{Epoch: r.epoch, Height: r.height}
			if r.value != "" {
				answer.Results = []ledger.Result{{Data: []byte(r.value)}}
			}
			tally.Add(fixture.Member(r.from).PeerID, answer)
		}
		result, _, agreed := tally.Result(0)
		height, known := tally.Height(0)
		if agreed != c.agreed || agreed && string(result.Data) != "x" || known != (c.height > 0) || known && height != c.height {
			t.Errorf("%s: agreed is %v on %q, and known is %v for block %d", name, agreed, result.Data, known, height)
		}
	}
}

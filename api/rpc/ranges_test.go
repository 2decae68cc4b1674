package rpc

import (
	"fmt"
	"strings"
	"testing"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/membership/fixture"
)

// tallyOf takes the answers of the first validators of four.
func tallyOf(answers ...ReadAnswer) *ReadTally {
	tally := NewReadTally(fixture.Genesis("poe", 4).FirstEpoch(new(sig.Checker)), "", 1)
	for i, answer := range answers {
		tally.Add(fixture.Member(fixture.Name(i)).PeerID, &answer)
	}
	return tally
}

// pageAt has one value, and ends before the key next.
func pageAt(version uint64, value, next string) ReadAnswer {
	page := ledger.RangePage{Items: []ledger.KeyValue{{Key: "k", Entry: ledger.Entry{Value: []byte(value)}}}, Next: next}
	return ReadAnswer{Height: version, Results: []ledger.Result{{Data: codec.Encode(page)}}}
}

func prunedTo(version uint64) ReadAnswer {
	return ReadAnswer{Height: version, Results: []ledger.Result{{Code: Pruned}}}
}

func TestWhichAnswersFinishARange(t *testing.T) {
	fresh, stale, lie := pageAt(7, "new", ""), pageAt(6, "old", ""), pageAt(7, "lie", "")
	ofLaterEpoch := fresh
	ofLaterEpoch.Epoch = 1
	for name, c := range map[string]struct {
		at      Moment
		answers []ReadAnswer
		want    *ReadAnswer
	}{
		"two alike among three":          {Moment{}, []ReadAnswer{lie, fresh, fresh}, &fresh},
		"two alike without a quorum":     {AtVersion(7), []ReadAnswer{lie, lie}, nil},
		"two alike of an ended epoch":    {AtVersion(7), []ReadAnswer{lie, lie, ofLaterEpoch}, nil},
		"a liar that backs a laggard":    {Moment{}, []ReadAnswer{stale, stale, fresh}, nil},
		"a liar that is far ahead":       {Moment{}, []ReadAnswer{pageAt(99, "new", ""), fresh, fresh, fresh}, &fresh},
		"one page at different versions": {Moment{}, []ReadAnswer{pageAt(8, "new", ""), fresh, stale}, nil},
		"one that says it has pruned":    {AtVersion(7), []ReadAnswer{prunedTo(7), fresh, lie}, nil},
		"two that have not pruned":       {AtVersion(7), []ReadAnswer{prunedTo(7), prunedTo(7), fresh, fresh}, &fresh},
	} {
		result, version, agreed := tallyOf(c.answers...).RangeResult(0, c.at)
		if agreed != (c.want != nil) || agreed && (version != c.want.Height || string(result.Data) != string(c.want.Results[0].Data)) {
			t.Errorf("%s: agreed is %v on %q at version %d", name, agreed, result.Data, version)
		}
	}
}

func TestALiarCannotNarrowARange(t *testing.T) {
	for liars, want := range map[string]string{"a": "m", "z": "p", "": "p", "m" + strings.Repeat("x", 3000): "m"} {
		if got := tallyOf(pageAt(7, "", liars), pageAt(7, "", "m"), pageAt(7, "", "p")).Narrowing(0); got != want {
			t.Errorf("with a liar that stops at %.9q, the range ends at %q", liars, got)
		}
	}
}

// updatesOf has a put for each letter that is not a dot, at the versions from 1 on.
func updatesOf(values string) ReadAnswer {
	updates := ledger.Updates{Next: ledger.Cursor{Version: uint64(len(values) + 1)}}
	for i, value := range []byte(values) {
		if value != '.' {
			updates.Items = append(updates.Items, ledger.Update{KeyValue: ledger.KeyValue{Key: "k", Entry: ledger.Entry{Value: []byte{value}, Version: uint64(i + 1)}}})
		}
	}
	return ReadAnswer{Results: []ledger.Result{{Data: codec.Encode(updates)}}}
}

func TestWhichUpdatesAreAgreed(t *testing.T) {
	for given, want := range map[string]string{
		"abc abcd abcde": "abcd up to 5",
		"a abc abcd":     "abc up to 4",
		"abx abc ab":     "ab up to 3",
		"a.c abc abc":    "abc up to 4",
		"ab..... abc ab": "ab up to 3",
		"abcx abc. abc.": "abc up to 5",
		"x a b":          "",
		"abc abc":        "",
	} {
		var answers []ReadAnswer
		for values := range strings.FieldsSeq(given) {
			answers = append(answers, updatesOf(values))
		}
		got := ""
		if updates, agreed := tallyOf(answers...).AgreedUpdates(ledger.Cursor{Version: 1}); agreed {
			for _, u := range updates.Items {
				got += string(u.Value)
			}
			got += fmt.Sprint(" up to ", updates.Next.Version)
		}
		if got != want {
			t.Errorf("%s gives %q, want %q", given, got, want)
		}
	}
	if _, agreed := tallyOf(updatesOf("a"), updatesOf("a"), updatesOf("a")).AgreedUpdates(ledger.Cursor{Version: 5}); agreed {
		t.Error("the cursor has gone back")
	}
	if _, refused := tallyOf(prunedTo(99), updatesOf("a"), updatesOf("b")).Refused(Pruned); refused {
		t.Error("one validator has ended a watch")
	}
	if oldest, _ := tallyOf(prunedTo(99), prunedTo(5), updatesOf("a")).Refused(Pruned); oldest != 5 {
		t.Errorf("a watch is sent on to version %d", oldest)
	}
}

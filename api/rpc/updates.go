package rpc

import (
	"bytes"
	"fmt"
	"slices"
	"time"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/ledger"
)

// UpdatesWait is how long a validator waits for a change, before it answers that there is none.
const UpdatesWait = time.Second

// An answer on TopicUpdates is a ReadAnswer with one result. That has ledger.Updates, or the code Forbidden
// or Pruned. With Pruned, the answer's Height is the oldest version that the validator can read.

// AgreedUpdates returns the longest run of updates from a cursor on that f+1 validators have given. One of
// them is honest, so those updates are true, and none is missing.
//
// It needs answers from n−f. Those show that the epoch is the current one, and they have f+1 honest ones,
// so a liar cannot slow the watch by answering first with little.
func (t *ReadTally) AgreedUpdates(from ledger.Cursor) (updates ledger.Updates, agreed bool) {
	if !t.HasQuorum() {
		return updates, false
	}
	var given []ledger.Updates
	for _, answer := range t.answers {
		u, err := codec.Decode(answer.Results[0].Data, ledger.ReadUpdates)
		if err == nil && u.Next.Compare(from) >= 0 {
			given = append(given, u)
		}
	}
	slices.SortFunc(given, func(a, b ledger.Updates) int { return b.Next.Compare(a.Next) })
	for i, shortest := range given {
		agreeing := 1
		for _, longer := range given[:i] {
			if beginsWith(longer, shortest) {
				agreeing++
			}
		}
		if agreeing > t.cluster.F() {
			return shortest, true
		}
	}
	return updates, false
}

// beginsWith reports whether the updates of one answer before the other's cursor are exactly the other's.
func beginsWith(longer, shorter ledger.Updates) bool {
	end := slices.IndexFunc(longer.Items, func(u ledger.Update) bool { return u.Cursor().Compare(shorter.Next) >= 0 })
	if end < 0 {
		end = len(longer.Items)
	}
	return slices.EqualFunc(longer.Items[:end], shorter.Items, sameUpdate)
}

func sameUpdate(a, b ledger.Update) bool {
	if a.Index != b.Index || a.Deleted != b.Deleted || !sameKeyValue(a.KeyValue, b.KeyValue) {
		return false
	}
	return a.Previous == b.Previous || a.Previous != nil && b.Previous != nil && sameKeyValue(*a.Previous, *b.Previous)
}

func sameKeyValue(a, b ledger.KeyValue) bool {
	return a.Key == b.Key && a.Version == b.Version && a.Meta == b.Meta && bytes.Equal(a.Value, b.Value)
}

// Refused reports whether f+1 validators have answered with a code. It also returns the f+1st highest of their
// heights, which is no higher than an honest one's.
func (t *ReadTally) Refused(code string) (height uint64, refused bool) {
	var heights []uint64
	for _, answer := range t.answers {
		if answer.Results[0].Code == code {
			heights = append(heights, answer.Height)
		}
	}
	if !t.HasQuorum() || len(heights) <= t.cluster.F() {
		return 0, false
	}
	return t.honestlyReached(heights), true
}

// PrunedError says that updates are no longer kept.
type PrunedError struct {
	// Oldest is the version of the oldest state that can be read.
	Oldest uint64
}

func (e *PrunedError) Error() string {
	return fmt.Sprintf("the changes up to version %d have been pruned", e.Oldest)
}

package rpc

import (
	"slices"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/ledger"
)

// Moment names a committed state. The zero value is the present, which has every write that the validator has
// helped to finish.
type Moment struct {
	kind   momentKind
	number uint64
}

type momentKind uint8

const (
	present momentKind = iota
	atVersion
	atHeight
)

// AtVersion is the state after the transaction with a version.
func AtVersion(version uint64) Moment { return Moment{atVersion, version} }

// AtHeight is the state after a block.
func AtHeight(height uint64) Moment { return Moment{atHeight, height} }

// ReachedBy reports whether a ledger whose last block has the header holds the state.
func (m Moment) ReachedBy(last ledger.Header) bool {
	return m.kind == atVersion && m.number <= last.Version || m.kind == atHeight && m.number <= last.Height || m.kind == present
}

// VersionIn returns the moment's version in a ledger that has reached it.
func (m Moment) VersionIn(view ledger.View, last ledger.Header) (uint64, error) {
	switch {
	case m.kind == atVersion:
		return m.number, nil
	case m.kind == present || m.number == last.Height:
		return last.Version, nil
	}
	return view.VersionAt(m.number)
}

// RangeQuery asks for ranges of keys at one moment. Each is an encoded ledger.RangeQuery. Its result has
// a ledger.RangePage, or the code Forbidden or Pruned, or ledger.CodeTooLarge if those before it have used up the room.
type RangeQuery struct {
	At     Moment
	Ranges [][]byte
}

// Encode writes the query.
func (q RangeQuery) Encode(w *codec.Writer) {
	w.Byte(byte(q.At.kind))
	w.Uint(q.At.number)
	codec.WriteList(w, q.Ranges, codec.PutBytes)
}

// ReadRangeQuery reads the body of a query on TopicRange.
func ReadRangeQuery(r *codec.Reader) RangeQuery {
	return RangeQuery{Moment{momentKind(r.Int(int(atHeight))), r.Uint()}, codec.ReadList(r, MostReadTxns, (*codec.Reader).Bytes)}
}

// RangeResult returns a range's result if f+1 validators, and so an honest one, have given it for one version.
// At the present, that version must cover every write that had finished when the read began.
//
// It needs answers from n−f, as those show that the epoch is the current one. That some have pruned
// the version counts only if no others agree.
func (t *ReadTally) RangeResult(index int, at Moment) (result ledger.Result, version uint64, agreed bool) {
	if !t.HasQuorum() {
		return result, 0, false
	}
	var least uint64
	if at.kind == present {
		least, _ = t.Height(0)
	}
	for _, candidate := range t.answers {
		given, agreeing := candidate.Results[index], 0
		for _, other := range t.answers {
			if other.Height == candidate.Height && other.Results[index].Equal(given) {
				agreeing++
			}
		}
		if agreeing <= t.cluster.F() || candidate.Height < least {
			continue
		}
		result, version, agreed = given, candidate.Height, true
		if given.Code != Pruned {
			break
		}
	}
	return result, version, agreed
}

// Reached returns a height, or for ranges a version, that an honest validator has reached.
func (t *ReadTally) Reached() uint64 {
	if !t.HasQuorum() {
		return 0
	}
	return t.honestlyReached(t.heights())
}

// Narrowing returns the key up to which f+1 validators have read a range, or "" if that is its end.
func (t *ReadTally) Narrowing(index int) string {
	var stops []string
	reachedEnd := 0
	for _, answer := range t.answers {
		page, err := codec.Decode(answer.Results[index].Data, ledger.ReadRangePage)
		if err == nil && page.Next == "" {
			reachedEnd++
		} else if err == nil && len(page.Next) <= ledger.MaxSpanBound {
			stops = append(stops, page.Next)
		}
	}
	lacking := t.cluster.F() + 1 - reachedEnd
	if lacking <= 0 || lacking > len(stops) {
		return ""
	}
	slices.Sort(stops)
	return stops[len(stops)-lacking]
}

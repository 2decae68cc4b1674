package geobft

import (
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/internal/core"
	"github.com/quorate-net/quorate/consensus/internal/gather"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/vote"
)

// With AggregateShares, each replica signs a commit certificate's statement again
// for its primary, which sends the other clusters the aggregate.

// endorsement is such a partial.
type endorsement struct{ vote.Partial }

func (m endorsement) Encode(w *codec.Writer) {
	w.Byte(tagEndorsement)
	m.Partial.Encode(w)
}

func (m endorsement) String() string { return m.Claim().As("endorsement") }

// Falsify signs something else, or sends a bad signature.
func (m endorsement) Falsify(l consensus.Liar) consensus.Message {
	return endorsement{gather.Falsify(m.Partial, l)}
}

func (e *engine) endorse(st vote.Statement) {
	to := e.Instance.Status().Primary
	if to == e.Self {
		to = consensus.Self
	}
	e.Out.Send(to, endorsement{e.committee.SignPartial(e.Key, e.Self, st)})
}

func (e *engine) onEndorsement(from int, m endorsement) {
	v := m.Claim()
	if v.Kind != vote.Commit || v.Instance != e.own.id || v.Round+core.Window <= e.Floor() || v.Round > e.Floor()+core.Window {
		return
	}
	if e.endorsements[v.Round] == nil {
		e.endorsements[v.Round] = new(gather.Shares)
	}
	e.gatherer.Add(e.endorsements[v.Round], from, m.Partial)
}

// awaitAggregate returns until when a batch should wait for its aggregate, or
// zero. After that the listed certificate goes, so liveness does not rest on this.
func (e *engine) awaitAggregate(now time.Time, held *entry) (until time.Time) {
	until = held.knownAt.Add(consensus.ResendInterval(e.Timeout) / 2)
	if !e.Epoch.AggregateShares || held.cert.Aggregate != nil || !now.Before(until) {
		return time.Time{}
	}
	if shares := e.endorsements[held.cert.Round]; shares != nil {
		e.gatherer.Combine(shares, 0, e.own.group.Quorum(), func(cert *vote.Certificate) {
			held.cert = cert
			e.Out.Mark(MarkAggregated)
		})
	}
	return until
}

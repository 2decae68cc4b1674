package pbft

import (
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/internal/core"
	"github.com/quorate-net/quorate/consensus/internal/merge"
)

// Protocol is the entry for the table of protocols.
var Protocol = consensus.Protocol{
	Name: "pbft", New: func(cfg consensus.Config) consensus.Engine { return NewEngine(cfg, Rules) }, Decode: Decode, Hops: 5, Proofs: merge.Floors,
	Marks: []consensus.Mark{consensus.MarkViewChange, consensus.MarkRepropose, consensus.MarkFetch},
}

// Engine is a single instance.
type Engine struct{ *Instance }

// NewEngine returns one with any rules that [NewInstance] takes.
func NewEngine(cfg consensus.Config, rules core.Rules) *Engine {
	e := new(Engine)
	e.Instance = NewInstance(cfg, rules, 0, merge.New(cfg, e.entries))
	return e
}

func (e *Engine) entries(round uint64) ([]merge.Entry, bool) {
	if s := e.At(round); s != nil && s.Settled != nil {
		return []merge.Entry{{Batch: s.Settled}}, true
	}
	return nil, false
}

// Step implements consensus.Engine.
func (e *Engine) Step(now time.Time) time.Time {
	e.Decide(now)
	return e.Execute(now)
}

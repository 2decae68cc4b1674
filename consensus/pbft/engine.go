package pbft

import (
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/internal/merge"
)

// Protocol is the entry for the table of protocols.
var Protocol = consensus.Protocol{
	Name: "pbft", New: newEngine, Decode: Decode, Hops: 5, Proofs: merge.Floors,
	Marks: []consensus.Mark{consensus.MarkViewChange, consensus.MarkRepropose, consensus.MarkFetch},
}

// engine is a single instance.
type engine struct{ *Instance }

func newEngine(cfg consensus.Config) consensus.Engine {
	e := new(engine)
	e.Instance = NewInstance(cfg, Rules, 0, merge.New(cfg, e.entries))
	return e
}

func (e *engine) entries(round uint64) ([]merge.Entry, bool) {
	if s := e.At(round); s != nil && s.Settled != nil {
		return []merge.Entry{{Batch: s.Settled}}, true
	}
	return nil, false
}

func (e *engine) Step(now time.Time) time.Time {
	e.Decide(now)
	return e.Execute(now)
}

package pbft

import (
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/internal/core"
	"github.com/quorate-net/quorate/consensus/internal/merge"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/membership"
)

var stoppable = core.Variant{Second: vote.Commit, Floors: merge.Floors, NoOps: true, Stops: true}

// Stoppable is an instance that answers a failed primary with an agreed stop. It
// is one of many at a merger, so it leaves the merger's input to its owner.
type Stoppable struct {
	*core.Core
	whole *Instance
}

// NewStoppable returns the instance with the number.
func NewStoppable(cfg consensus.Config, number uint16, merger *merge.Merger) *Stoppable {
	in := newInstance(cfg, stoppable, number, merger)
	return &Stoppable{in.Core, in}
}

// DecodeStoppable parses and verifies the messages of such instances.
func DecodeStoppable(epoch *membership.Epoch, data []byte) (consensus.Message, error) {
	return stoppable.Decode(epoch, data)
}

// Decide runs the three phases on the input so far.
func (s *Stoppable) Decide(now time.Time) { s.whole.Decide(now) }

// Decision returns the batch that a round has settled on, or nil.
func (s *Stoppable) Decision(round uint64) *request.Batch {
	if slot := s.At(round); slot != nil {
		return slot.Settled
	}
	return nil
}

// Propose runs the primary and the timers.
func (s *Stoppable) Propose(now time.Time, p consensus.Pace) (deadline time.Time) {
	s.whole.follow()
	s.Demand, s.Wish, s.Budget, s.Doublings = p.Demand, p.Wish, p.Budget, p.Doublings
	return s.Drive(now)
}

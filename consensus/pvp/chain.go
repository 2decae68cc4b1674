package pvp

import (
	"maps"
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/vote"
)

// reach is how many views around its own a replica takes a peer's word for.
const reach = 8

// chain is one replica's part in one instance.
type chain struct {
	*engine
	number uint16
	slots  map[uint64]*slot

	// tip is the highest conditionally prepared proposal, or nil at the genesis.
	tip *vote.Certificate
	// lock is the view of the highest proposal with a certified child.
	lock uint64
	// decided is the view of the last commit, and whole that of the last one whose
	// proposals are all here. lacking is the view that the walk between them needs.
	decided, whole, lacking uint64

	view uint64
	// own is this replica's last sync.
	own *vote.Vote
	// latest has each validator's newest sync.
	latest vote.Tally
	timers
	peers []consensus.Allowance
}

// slot is what a replica knows of one view.
type slot struct {
	syncs    vote.Tally
	cert     *vote.Certificate
	proposal *proposal
	// stored says that the proposal is in the vote log.
	stored    bool
	committed bool
	// missedSince is when others were seen to have a proposal that was not on its way here,
	// and asked says that it was then asked for.
	missedSince time.Time
	asked       bool
	// mine is this replica's own batch, until it is known to be committed or not.
	mine *request.Batch
}

// complete reports whether the slot has its certified proposal.
func (s *slot) complete() bool {
	return s != nil && s.cert != nil && s.proposal != nil && s.proposal.Statement == s.cert.Statement
}

func newChain(e *engine, number uint16) *chain {
	return &chain{
		engine: e, number: number, slots: map[uint64]*slot{}, view: 1,
		peers: make([]consensus.Allowance, len(e.group)),
	}
}

func leaderOf(committee *vote.Committee, instance uint16, view uint64) int {
	return committee.Primary(instance, view+uint64(instance)-1)
}

func (c *chain) leader(view uint64) int { return leaderOf(c.committee, c.number, view) }

func viewOf(cert *vote.Certificate) uint64 {
	if cert == nil {
		return 0
	}
	return cert.View
}

func (c *chain) slot(view uint64) *slot {
	if c.slots[view] == nil {
		c.slots[view] = new(slot)
	}
	return c.slots[view]
}

// near returns the slot of a view that is close to this replica's, or nil.
func (c *chain) near(view uint64) *slot {
	if view <= c.Floor() || view+reach < c.view || view > c.view+reach || c.full() {
		return nil
	}
	return c.slot(view)
}

// full says that the chain must wait for the ledger.
func (c *chain) full() bool { return c.decided > max(c.Floor()+window, c.Next()) }

// batches counts the proposals with requests that the chain holds.
func (c *chain) batches() (n int) {
	for _, s := range c.slots {
		if s.stored && len(s.proposal.batch.Requests) > 0 {
			n++
		}
	}
	return n
}

// prepare conditionally prepares a proposal, which locks its parent and may commit
// its grandparent (Definition 3.3).
func (c *chain) prepare(cert *vote.Certificate) {
	if cert != nil && (!c.full() || cert.View <= c.decided) && c.adopt(cert) {
		c.Out.Note(certRecord(cert))
	}
}

// adopt reports whether the certificate is new.
func (c *chain) adopt(cert *vote.Certificate) (fresh bool) {
	fresh = cert.View > viewOf(c.tip)
	if fresh {
		c.tip = cert
	}
	c.lock = max(c.lock, cert.Round)
	if cert.View <= c.Floor() || c.slot(cert.View).cert != nil {
		return fresh
	}
	c.slots[cert.View].cert = cert
	for _, third := range []uint64{cert.View, cert.View + 1} {
		if c.linked(third) && c.linked(third-1) && third-2 > c.decided {
			c.decided = third - 2
			c.shrinkTimer()
		}
	}
	return true
}

// linked reports whether the view's certified proposal extends that of the view before.
func (c *chain) linked(view uint64) bool {
	s := c.slots[view]
	return s != nil && s.cert != nil && s.cert.Round == view-1
}

// commit walks down from the last commit. Only when it gets through is it known
// which views are empty.
func (c *chain) commit() {
	known := max(c.whole, c.Floor())
	c.lacking = 0
	for view := c.decided; view > known; view = c.slots[view].cert.Round {
		s := c.slots[view]
		if !s.complete() {
			c.lacking = view
			return
		}
		c.store(s)
		c.prepare(s.proposal.parent)
		s.committed = true
	}
	c.whole = c.decided
	for view := known + 1; view <= c.whole; view++ {
		if s := c.slots[view]; s != nil && s.mine != nil {
			c.settleOwn(s)
		}
	}
}

func (c *chain) store(s *slot) {
	if !s.stored {
		s.stored = true
		c.Out.Note(proposalRecord(s.proposal))
	}
}

// settleOwn gives an orphan's requests back to the pool.
func (c *chain) settleOwn(s *slot) {
	if !s.committed {
		c.Pool.Return(s.mine)
		c.Out.Mark(MarkOrphan)
	}
	s.mine = nil
}

// forget drops what the ledger has passed, and the hearsay of distant views.
func (c *chain) forget() {
	maps.DeleteFunc(c.slots, func(view uint64, s *slot) bool {
		if view > c.Floor() {
			return view+reach < c.view && s.cert == nil && !s.stored
		}
		if s.mine != nil {
			c.Pool.Return(s.mine) // those that were committed have left the pool
		}
		return true
	})
}

// follow acts on certificates and on others' views.
func (c *chain) follow(now time.Time) {
	c.commit()
	c.synchronize(now)
}

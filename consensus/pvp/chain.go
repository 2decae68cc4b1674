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
//
// A sync and its certificate use the Round of their statement for the view of the proposal's parent.
type chain struct {
	*engine
	number uint16
	voting Voting
	slots  map[uint64]*slot

	// tip is the highest conditionally prepared proposal, or nil at the genesis.
	tip *vote.Certificate
	// lock is the view of the highest proposal with a certified child.
	lock uint64
	// decided is the view of the last commit, and completeThrough that of the last commit whose
	// ancestors are all here. lacking is the view of a missing proposal between the two, or zero.
	decided, completeThrough, lacking uint64

	view uint64
	// own is this replica's last sync.
	own *vote.Vote
	// latest has each validator's newest sync.
	latest vote.Tally
	// wasFull says that the chain had to wait for the ledger in the last step.
	wasFull bool
	timers
	// allowances limits what each validator can make this replica send.
	allowances []consensus.Allowance
}

// slot is what a replica knows of one view.
type slot struct {
	syncs    vote.Tally
	cert     *vote.Certificate
	proposal *proposal
	// stored says that the proposal is in the vote log.
	stored    bool
	committed bool
	// missed times a proposal that others have and that is not on its way here. asks counts those who
	// were then asked for it, asked is the last of them, and sinceAsk runs from then.
	missed      consensus.MissedBatch
	asks, asked int
	sinceAsk    consensus.Stopwatch
	// mine is this replica's own batch, until it is known to be committed or not.
	mine *request.Batch
}

// complete reports whether the slot has its certified proposal.
func (s *slot) complete() bool {
	return s != nil && s.cert != nil && s.proposal != nil && s.proposal.Statement == s.cert.Statement
}

func newChain(e *engine, number uint16, voting Voting) *chain {
	return &chain{
		engine: e, number: number, voting: voting, slots: map[uint64]*slot{}, view: 1,
		allowances: make([]consensus.Allowance, len(e.group)),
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
	if cert == nil || c.full() && cert.View > c.decided {
		return
	}
	isNew := c.adopt(cert)
	if isNew {
		c.Out.Note(certRecord(cert))
	}
}

// adopt takes a certificate, and applies the commit rule.
//
// A proposal commits only once its child and grandchild are certified, in the next two views. The
// quorum that voted for the grandchild has seen the child's certificate, and so is locked on the
// proposal. Every later certificate needs an honest one of them, and so extends the proposal. With
// a gap in the views, a rival could have been certified in between, and would pass that lock.
func (c *chain) adopt(cert *vote.Certificate) (isNew bool) {
	isNew = cert.View > viewOf(c.tip)
	if isNew {
		c.tip = cert
	}
	c.lock = max(c.lock, cert.Round)
	if cert.View <= c.Floor() || c.slot(cert.View).cert != nil {
		return isNew
	}
	c.slots[cert.View].cert = cert
	if c.leader(cert.View) == c.Self {
		c.ignoredBytes = 0
	}
	// Certificates come in any order, so this one may be the child or the grandchild.
	for _, grandchild := range []uint64{cert.View, cert.View + 1} {
		if c.linked(grandchild) && c.linked(grandchild-1) && grandchild-2 > c.decided {
			c.decided = grandchild - 2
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

// commit follows the parents down from the last commit. Only when all are here is it known
// which views are empty.
func (c *chain) commit() {
	known := max(c.completeThrough, c.Floor())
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
	c.completeThrough = c.decided
	for view := known + 1; view <= c.completeThrough; view++ {
		if s := c.slots[view]; s != nil && s.mine != nil {
			c.returnIfOrphaned(s)
		}
	}
}

func (c *chain) store(s *slot) {
	if !s.stored {
		s.stored = true
		c.Out.Note(proposalRecord(s.proposal))
	}
}

// returnIfOrphaned gives an orphan's requests back to the pool.
func (c *chain) returnIfOrphaned(s *slot) {
	if !s.committed {
		c.Pool.Return(s.mine)
		c.Out.Mark(MarkOrphan)
		if s.cert == nil {
			c.ignoredBytes += len(s.mine.Raw)
		}
	}
	s.mine = nil
}

// forget drops what the ledger has passed, and the uncertified slots of distant views.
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
	c.recountAfterFull()
	c.commit()
	c.synchronize(now)
}

// recountAfterFull counts the newest syncs, which had no slot while the chain waited for the ledger.
// If this replica leads next, all others are waiting for it, and none of them has anything to send.
func (c *chain) recountAfterFull() {
	if c.wasFull && !c.full() {
		for _, v := range c.latest.Votes() {
			c.onSync(sync{Vote: v})
		}
	}
	c.wasFull = c.full()
}

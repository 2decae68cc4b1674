package replica

import (
	"container/list"
	"time"

	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
)

// A request that has been passed on cannot be taken back, so more load than the links carry
// must be refused before that. A gate lets in as many bytes of a member's own requests as
// have lately committed in gateTimeouts, and holds the rest.
const (
	gateTimeouts = 2
	// leastWindow is let in whatever has committed.
	leastWindow = 16 << 10
	// Requests from largeRequest up have a gate of their own, so that small ones pass them.
	largeRequest = 64 << 10
	// While the links have room to spare, the window doubles after quietSlack and a round trip.
	quietSlack = 50 * time.Millisecond

	// A few requests that come together are no overload, however long they take. They are let
	// in late, unless the gate has refused any within calmTimeouts.
	burstRequests = 8
	burstBytes    = request.MaxSize
	calmTimeouts  = 10
)

type gate struct {
	// held has the waiting entries by account, and turns those queues in the order of service.
	held  map[sig.PublicKey]*heldQueue
	turns list.List
	// These count the requests that were let in and are still pending.
	bytes, requests int
	// earned is the window beyond leastWindow. It fades from the time faded on.
	earned int
	faded  time.Time
	// widened is when the wait for the next doubling began.
	widened, refused time.Time
}

type heldQueue struct {
	entries list.List
	turn    *list.Element
}

// passage is an entry's way through a gate.
type passage struct {
	// gate is set while the entry is held, and passed after that.
	gate, passed *gate
	heldPlace    *list.Element
	heldSince    time.Time
	// refusable says that its caller is sure to hear of a refusal.
	refusable bool
}

func (g *gate) hold(now time.Time, e *entry) {
	if g.turns.Len() == 0 {
		g.held, g.widened = map[sig.PublicKey]*heldQueue{}, now
	}
	q := g.held[e.Account]
	if q == nil {
		q = new(heldQueue)
		q.turn = g.turns.PushBack(q)
		g.held[e.Account] = q
	}
	e.gate, e.heldSince, e.heldPlace = g, now, q.entries.PushBack(e)
}

func (g *gate) unhold(e *entry) {
	q := g.held[e.Account]
	q.entries.Remove(e.heldPlace)
	g.turns.MoveToBack(q.turn)
	if q.entries.Len() == 0 {
		g.turns.Remove(q.turn)
		delete(g.held, e.Account)
	}
	e.gate, e.heldPlace = nil, nil
}

func (g *gate) pass(e *entry) {
	e.passed = g
	g.bytes += len(e.Raw)
	g.requests++
}

// leaveGate is called for every entry that leaves the pool.
func (e *entry) leaveGate() {
	if e.gate != nil {
		e.gate.unhold(e)
	}
	if g := e.passed; g != nil {
		g.bytes -= len(e.Raw)
		g.requests--
	}
}

// next returns the held entry whose turn it is, or nil.
func (g *gate) next() *entry {
	q := valueAt[heldQueue](g.turns.Front())
	if q == nil {
		return nil
	}
	return valueAt[entry](q.entries.Front())
}

func (g *gate) fits(e *entry) bool {
	return g.requests == 0 || g.bytes+len(e.Raw) <= leastWindow+g.earned
}

func (g *gate) fade(now time.Time, memory time.Duration) {
	elapsed := min(now.Sub(g.faded), memory)
	if elapsed >= memory/64 || elapsed < 0 {
		g.earned -= int(float64(g.earned) * float64(max(elapsed, 0)) / float64(memory))
		g.faded = now
	}
}

func (r *Replica) gateFor(e *entry) *gate {
	if len(e.Raw) >= largeRequest {
		return &r.gates[1]
	}
	return &r.gates[0]
}

// letIn takes one of this member's own requests to its gate.
func (r *Replica) letIn(now time.Time, e *entry) {
	g := r.gateFor(e)
	if g.next() != nil || !g.fits(e) {
		g.hold(now, e)
		return
	}
	g.pass(e)
	r.release(now, e)
}

// tendGates lets in what now fits, and refuses what has waited too long.
func (r *Replica) tendGates(now time.Time) {
	for i := range r.gates {
		g := &r.gates[i]
		g.fade(now, gateTimeouts*r.links.Timeout)
		if g.next() == nil {
			continue
		}
		quietTime := 2*r.links.Hop + r.position(now).Remote + quietSlack
		if min(now.Sub(g.widened), now.Sub(r.links.QuietSince())) >= quietTime {
			g.earned, g.widened = max(g.earned, 2*g.bytes+len(g.next().Raw)), now
		}
		for e := g.next(); e != nil && g.fits(e); e = g.next() {
			r.openFor(now, g, e)
		}
		r.refuseOverdue(now, g)
	}
}

// wakeForGates runs after the step's commits, which may have made room.
func (r *Replica) wakeForGates(now time.Time) (deadline time.Time) {
	for i := range r.gates {
		switch e := r.gates[i].next(); {
		case e == nil:
		case r.gates[i].fits(e):
			return now
		default:
			deadline = now.Add(quietSlack / 2)
		}
	}
	return deadline
}

func (r *Replica) openFor(now time.Time, g *gate, e *entry) {
	if r.epoch.Account(e.Account) == nil {
		r.drop(e, rpc.UnknownAccount)
		return
	}
	// A snapshot may have carried it while it was held.
	if record, err := r.settled(e.ID, e.Expiry); record != nil || err != nil {
		r.drop(e, err)
		return
	}
	g.unhold(e)
	g.pass(e)
	r.release(now, e)
}

// refuseOverdue leaves a session's requests waiting, as its client would only send them again.
func (r *Replica) refuseOverdue(now time.Time, g *gate) {
	var overdue []*entry
	for turn := g.turns.Front(); turn != nil; turn = turn.Next() {
		for place := valueAt[heldQueue](turn).entries.Front(); place != nil; place = place.Next() {
			e := valueAt[entry](place)
			if !e.refusable || now.Sub(e.heldSince) < gateTimeouts*r.links.Timeout {
				break
			}
			overdue = append(overdue, e)
		}
	}
	for _, e := range overdue {
		calm := now.Sub(g.refused) > calmTimeouts*r.links.Timeout
		if calm && g.requests < burstRequests && g.bytes+len(e.Raw) <= burstBytes {
			r.openFor(now, g, e)
			continue
		}
		g.refused = now
		r.marks[MarkOverload]++
		r.drop(e, rpc.Overloaded)
	}
}

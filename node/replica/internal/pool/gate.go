package pool

import (
	"container/list"
	"iter"
	"time"

	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
)

// A request that has been passed on cannot be taken back, so load beyond what the links carry
// must be refused before that. A gate has a window of bytes, much as TCP has. It lets this
// member's own requests pass while they fit in the window, and holds the rest.
const (
	// The window is the bytes that have committed within about GateTimeouts. A request is held for
	// at most that long, if it can be refused.
	GateTimeouts = 2
	// LongestHold bounds that when timeouts are long. An HTTP call ends after 10 s, and a refusal
	// must come while the caller can still hear it.
	LongestHold = 8 * time.Second
	// LeastWindow is let in even if nothing has committed.
	LeastWindow = 16 << 10
	// Requests from LargeRequest up have a gate of their own, so that small ones pass them.
	LargeRequest = 64 << 10
	// While the links have room to spare, the window doubles after quietSlack and a round trip.
	quietSlack = 50 * time.Millisecond

	// BurstRequests that come together are no overload, however long they take. They are let in
	// late, unless the gate has refused any within burstTimeouts.
	BurstRequests = 8
	burstBytes    = request.MaxSize
	burstTimeouts = 10
)

type gate struct {
	// held has the waiting entries by caller, and turns has those queues in the order of service.
	held  map[caller]*heldQueue
	turns list.List
	// These count the requests that have passed and are still in the pool.
	bytes, requests int
	// earned is the window beyond LeastWindow, as it was at fadedAt.
	earned  int
	fadedAt time.Time
	// widenedAt is when the wait for the next doubling began.
	widenedAt, refusedAt time.Time
}

// caller keeps an account's refusable requests apart, so that they never wait behind one that
// cannot be refused.
type caller struct {
	account   sig.PublicKey
	refusable bool
}

func (e *Entry) caller() caller { return caller{e.Account, e.refusable} }

type heldQueue struct {
	entries list.List
	turn    *list.Element
}

// passage is an entry's way through a gate.
type passage struct {
	// heldBy is set while the entry waits, and passed after the gate has counted it.
	heldBy, passed *gate
	heldPlace      *list.Element
	heldSince      time.Time
	// refusable says that the request's caller is sure to hear of a refusal.
	refusable bool
}

// Links is what the gates need to know of the links.
type Links struct {
	Timeout time.Duration
	// QuietSince is when the links last had no room to spare.
	QuietSince time.Time
	// RoundTrip returns how long it takes to see the effect of a wider window.
	RoundTrip func() time.Duration
}

func (p *Pool) gates() []*gate { return []*gate{&p.smallGate, &p.largeGate} }

// Arrive takes one of this member's own requests to its gate, and reports whether it has passed.
// If not, it is held until DueAtGates yields it.
func (p *Pool) Arrive(now time.Time, e *Entry, refusable bool) (passed bool) {
	g := &p.smallGate
	if len(e.Raw) >= LargeRequest {
		g = &p.largeGate
	}
	e.refusable = refusable
	if g.next() != nil || !g.fits(e) {
		g.hold(now, e)
		return false
	}
	g.count(e)
	return true
}

// Pass lets a held entry through its gate.
func (p *Pool) Pass(e *Entry) {
	g := e.heldBy
	g.unhold(e)
	g.count(e)
}

// DueAtGates yields each held entry that may now pass, with false, and each that has waited too
// long and must be refused, with true. The caller must Pass or Remove every one.
func (p *Pool) DueAtGates(now time.Time, links Links) iter.Seq2[*Entry, bool] {
	return func(yield func(e *Entry, overloaded bool) bool) {
		for _, g := range p.gates() {
			g.resize(now, links)
			for e := g.next(); e != nil && g.fits(e); e = g.next() {
				if !yield(e, false) {
					return
				}
			}
			for _, e := range g.overdue(now, links.Timeout) {
				overloaded := !g.fitsAsBurst(now, e, links.Timeout)
				if overloaded {
					g.refusedAt = now
				}
				if !yield(e, overloaded) {
					return
				}
			}
		}
	}
}

// GateDeadline returns when to call DueAtGates again, or zero if nothing is held.
func (p *Pool) GateDeadline(now time.Time) (deadline time.Time) {
	for _, g := range p.gates() {
		switch e := g.next(); {
		case e == nil:
		case g.fits(e):
			return now
		default:
			deadline = now.Add(quietSlack / 2)
		}
	}
	return deadline
}

// resize shrinks the window with time, and doubles it if requests wait while the links are quiet.
func (g *gate) resize(now time.Time, links Links) {
	g.fade(now, GateTimeouts*links.Timeout)
	next := g.next()
	if next == nil {
		return
	}
	quietFor := min(now.Sub(g.widenedAt), now.Sub(links.QuietSince))
	if quietFor >= links.RoundTrip()+quietSlack {
		g.earned = max(g.earned, 2*g.bytes+len(next.Raw))
		g.widenedAt = now
	}
}

// fadeSteps keeps the steps of fading large enough not to be lost in rounding.
const fadeSteps = 64

func (g *gate) fade(now time.Time, memory time.Duration) {
	elapsed := min(now.Sub(g.fadedAt), memory)
	clockWentBack := elapsed < 0
	if elapsed >= memory/fadeSteps || clockWentBack {
		g.earned -= int(float64(g.earned) * float64(max(elapsed, 0)) / float64(memory))
		g.fadedAt = now
	}
}

func (g *gate) fits(e *Entry) bool {
	return g.requests == 0 || g.bytes+len(e.Raw) <= LeastWindow+g.earned
}

func (g *gate) fitsAsBurst(now time.Time, e *Entry, timeout time.Duration) bool {
	refusedOfLate := now.Sub(g.refusedAt) <= burstTimeouts*timeout
	return !refusedOfLate && g.requests < BurstRequests && g.bytes+len(e.Raw) <= burstBytes
}

// overdue leaves out the requests of a client's session, which the client would only send again.
func (g *gate) overdue(now time.Time, timeout time.Duration) (overdue []*Entry) {
	longestHold := min(GateTimeouts*timeout, LongestHold)
	for turn := g.turns.Front(); turn != nil; turn = turn.Next() {
		for place := valueAt[heldQueue](turn).entries.Front(); place != nil; place = place.Next() {
			e := valueAt[Entry](place)
			if !e.refusable || now.Sub(e.heldSince) < longestHold {
				break
			}
			overdue = append(overdue, e)
		}
	}
	return overdue
}

// next returns the held entry whose turn it is, or nil.
func (g *gate) next() *Entry {
	q := valueAt[heldQueue](g.turns.Front())
	if q == nil {
		return nil
	}
	return valueAt[Entry](q.entries.Front())
}

func (g *gate) hold(now time.Time, e *Entry) {
	if g.turns.Len() == 0 {
		g.held, g.widenedAt = map[caller]*heldQueue{}, now
	}
	q := g.held[e.caller()]
	if q == nil {
		q = new(heldQueue)
		q.turn = g.turns.PushBack(q)
		g.held[e.caller()] = q
	}
	e.heldBy, e.heldSince = g, now
	e.heldPlace = q.entries.PushBack(e)
}

func (g *gate) unhold(e *Entry) {
	q := g.held[e.caller()]
	q.entries.Remove(e.heldPlace)
	g.turns.MoveToBack(q.turn)
	if q.entries.Len() == 0 {
		g.turns.Remove(q.turn)
		delete(g.held, e.caller())
	}
	e.heldBy, e.heldPlace = nil, nil
}

func (g *gate) count(e *Entry) {
	e.passed = g
	g.bytes += len(e.Raw)
	g.requests++
}

func (e *Entry) leaveGate() {
	if e.Held() {
		e.heldBy.unhold(e)
	}
	if g := e.passed; g != nil {
		g.bytes -= len(e.Raw)
		g.requests--
	}
}

// Package sim runs the production replica on virtual time, links and disks. One seed fixes a
// whole run, so any failure can be replayed. It is not an API for other programs.
//
// A fault run has three phases. First, load and faults come together. Then the network heals:
// links and disks behave, Byzantine replicas go on, and every request must finish. At last the
// Byzantine replicas stop too, and the network must fall quiet.
//
// A budget run has slow links and members instead of faults. It is held to budgets of time, bytes
// and view changes.
package sim

import (
	"fmt"
	"io"
	"math/rand/v2"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/kv"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/node/replica/message"
)

// start is the virtual wall clock when a run begins.
var start = withMonotonicReading(time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC))

// withMonotonicReading makes a time like those that a node gives its replica, which are much cheaper
// to subtract. The reading differs between processes, but only differences between two are used.
func withMonotonicReading(t time.Time) time.Time {
	now := time.Now()
	return now.Add(t.Sub(now))
}

// One seed in realEvery signs its votes with Ed25519. Requests always are.
const realEvery = 16

type world struct {
	rng   *rand.Rand
	first *membership.Epoch
	// decoders has one for each epoch that any replica has reached, and lineage
	// the certificates of those epochs.
	decoders []*message.Decoder
	lineage  *ledger.Lineage

	now    time.Duration
	events events
	nextID uint64

	// procs has one process for each founder, in order, and then twins and newcomers.
	procs    []*process
	withID   map[peer.ID][]*process
	clients  []*client
	sessions map[rpc.Client]*client
	net      network
	check    checker
	trace    trace
	marks    map[consensus.Mark]int

	// reading says that reads follow some of the writes.
	reading bool
	// largeValues is the most bytes that a random transaction puts in a value, if any do.
	largeValues int
	// writes has the timed ones that have not ended.
	writes map[sig.Hash]*write
	// firstWire has the members that speak only version 1 of the wire protocols.
	firstWire map[peer.ID]bool

	app    ledger.Application
	limits consensus.Limits
	// protocol replaces the one that the genesis names, in a measurement.
	protocol     *consensus.Protocol
	segmentBytes int
	// stepping is the process whose replica is running, and meter adds up what
	// signatures cost to verify.
	stepping *process
	meter    checks
	// publishing says that the frame being decoded goes to a topic.
	publishing bool
	sabotage

	// clockError is how far all clocks are ahead together, or have ever been.
	clockError time.Duration
	// faultyRegion says that a whole region is Byzantine. Little is promised then.
	faultyRegion bool
	// healed says that the faults are over.
	healed bool
	// failure is the first broken promise.
	failure error
}

func found(protocol consensus.Protocol, genesis *membership.Genesis, seed uint64, out io.Writer) *world {
	w := &world{
		rng: rand.New(rand.NewPCG(seed, 0x51)), marks: map[consensus.Mark]int{}, withID: map[peer.ID][]*process{},
		sessions: map[rpc.Client]*client{}, app: kv.App{}, segmentBytes: segmentBytes,
		writes: map[sig.Hash]*write{}, firstWire: map[peer.ID]bool{},
	}
	// The replicas share a checker, so each signature is verified once.
	w.first = genesis.FirstEpoch(new(sig.Checker))
	w.first.Committee.Schemes = standIns
	if seed%realEvery == 0 {
		w.first.Committee.Listed = vote.Real.Listed
	}
	w.decoders, w.lineage = []*message.Decoder{{Epoch: w.first, Protocol: protocol}}, ledger.NewLineage(w.first)
	w.trace = newTrace(w, out)
	w.net = network{w: w, latency: time.Millisecond, offered: map[sig.Hash][]byte{}}
	w.check = newChecker(w)
	for _, m := range genesis.Members {
		w.addProcess(m, m.Name)
	}
	var greet func()
	greet = func() {
		for _, p := range w.procs {
			w.introduce(p)
		}
		w.after(500*time.Millisecond, greet)
	}
	greet()
	return w
}

// expiryClock is the time from which clients count their requests' lifetimes.
func (w *world) expiryClock() time.Time { return start.Add(w.now + w.clockError) }

// failf reports a broken promise, of those that hold while each region has at most f liars.
func (w *world) failf(format string, args ...any) {
	if !w.faultyRegion {
		w.failAlways(fmt.Errorf(format, args...))
	}
}

func (w *world) failAlways(err error) {
	if w.failure == nil {
		w.failure = fmt.Errorf("at %v: %w", w.now.Round(time.Microsecond), err)
		w.trace.printf("FAILURE: %v", w.failure)
	}
}

func (w *world) must(err error) {
	if err != nil {
		w.failf("%w", err)
	}
}

func (w *world) latest() *membership.Epoch { return w.decoders[len(w.decoders)-1].Epoch }

func (w *world) extend(to, from *ledger.Lineage) {
	for number := to.Latest().Number; number < from.Latest().Number && w.failure == nil; number++ {
		w.must(to.Extend(from.Handover(number)))
	}
}

func (w *world) chance(p float64) bool { return p > 0 && w.rng.Float64() < p }

func (w *world) between(low, high time.Duration) time.Duration {
	return low + time.Duration(w.rng.Int64N(int64(high-low)+1))
}

func pick[T any](w *world, options ...T) T { return options[w.rng.IntN(len(options))] }

func (w *world) after(delay time.Duration, do func()) {
	w.nextID++
	w.events.push(event{w.now + delay, w.nextID, do})
}

// runFor advances time, and stops early at a failure.
func (w *world) runFor(d time.Duration) {
	end := w.now + d
	for w.failure == nil && len(w.events) > 0 && w.events[0].at <= end {
		e := w.events.pop()
		w.now = e.at
		e.do()
	}
	w.now = end
}

// await runs until pending has nothing to report, and fails after the limit.
func (w *world) await(limit time.Duration, pending func() string) {
	for end := w.now + limit; w.failure == nil; w.runFor(250 * time.Millisecond) {
		what := pending()
		if what == "" {
			return
		}
		if w.now >= end {
			w.failf("no progress: after %v, %s", limit, what)
		}
	}
}

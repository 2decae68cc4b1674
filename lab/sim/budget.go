package sim

import (
	"fmt"
	"slices"
	"time"

	"github.com/quorate-net/quorate/consensus/pvp"
	"github.com/quorate-net/quorate/consensus/zyzzyva"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/membership"
)

// A budget run has no crashes and loses nothing. Its links may be narrow or long, and up to f
// validators are slow in some way. It fails if it exceeds a budget of time, bytes or view changes.
const (
	// One seed in budgetRunEvery is a budget run.
	budgetRunEvery = 8

	smallWrite = 100
	// recoveryTime is how long slow members may be felt.
	recoveryTime = 30 * time.Second
	// A network has recovered if its median latency is within slowdown times the healthy one, plus latencySlack.
	slowdown     = 3
	latencySlack = 50 * time.Millisecond
	// A large write may take overhead times the bytes that it needs, and the time that those take, plus transferSlack.
	overhead      = 3
	transferSlack = 3 * time.Second
	// Small writes are back to normal this long after a large one.
	aftermath = 2 * time.Second
)

// limitLinks gives every process a line of the rate, in bits a second.
func (w *world) limitLinks(bitsPerSecond int) {
	for _, p := range w.procs {
		p.uplink = newUplink(p, bitsPerSecond)
	}
}

// budgetRun is the seed's choice of links and slow members.
type budgetRun struct {
	w             *world
	bitsPerSecond int
	largeBytes    int
	slow          []*process
	tricks        []trick
	delay         time.Duration
}

func (w *world) chooseBudgetRun() *budgetRun {
	c := &budgetRun{w: w, delay: pick(w, 100*time.Millisecond, 300*time.Millisecond, 900*time.Millisecond, 5*time.Second)}
	// The votes alone grow with the square of the validators, and with the instances.
	forVotes := 32_000 * len(w.procs) * len(w.procs) * w.first.Committee.Instances
	c.bitsPerSecond = max(pick(w, 2, 10, 30, 100)*1_000_000, forVotes)
	c.largeBytes = pick(w, 20<<10, 200<<10, 1<<20, request.MaxSize-4<<10)
	w.limitLinks(c.bitsPerSecond)
	w.net.latency = pick(w, 100*time.Microsecond, time.Millisecond, 10*time.Millisecond, 60*time.Millisecond, 500*time.Millisecond)
	w.net.jitter = w.net.latency * time.Duration(pick(w, 0, 0, 1))
	w.segmentBytes, w.largeValues = 1<<20, c.largeBytes
	w.addClient("client")

	c.slow = w.chooseLiars()
	if w.chance(0.8) {
		c.tricks = []trick{pick(w, append(slowTricks, dark)...), pick(w, slowTricks...)}[:1+w.rng.IntN(2)]
	}
	return c
}

func (c *budgetRun) String() string {
	how := fmt.Sprint(c.tricks)
	if c.tricks == nil {
		how = "slow disks"
	}
	return fmt.Sprintf("budget run, latency %v, jitter %v, %d Mbit/s, a write of %d bytes, then %s with %s of %v",
		c.w.net.latency, c.w.net.jitter, c.bitsPerSecond/1e6, c.largeBytes, names(c.slow), how, c.delay)
}

func (c *budgetRun) run() {
	w := c.w
	w.runFor(time.Second + 4*w.net.latency)
	through := w.some(without(w.procs, c.slow))
	healthy := w.typicalLatency(through)

	w.checkLargeWrite(pick(w, w.procs...), c.largeBytes, c.bitsPerSecond, healthy)
	w.runFor(aftermath)
	w.checkLatency("after a large write", w.typicalLatency(through), healthy)
	w.checkReplaced(0)
	if len(c.slow) == 0 {
		return
	}

	c.slowDown()
	// Where a write takes seconds, so does each of the judgements.
	gap := max(writeGap, healthy)
	w.writeSteadily(through, smallWrite, gap, max(recoveryTime, recoveryWrites*healthy))
	// The same load goes on, since another could expose a trick that nobody has had to judge yet.
	usual := w.withoutFastPath(healthy)
	w.checkLatency("with slow members", w.lastingLatency(through, gap, usual), usual)
	w.checkReplaced(len(c.slow))
}

// withoutFastPath is what a write may take by design, once any member is slow. Zyzzyva's slow path has
// twice the hops of its fast one. Nobody can tell from a wait who caused it, so its primary is held
// only to the slow path.
func (w *world) withoutFastPath(healthy time.Duration) time.Duration {
	if w.latest().Protocol == zyzzyva.Protocol.Name {
		return 2 * healthy
	}
	return healthy
}

const (
	writeGap       = 250 * time.Millisecond
	recoveryWrites = 60
)

func (c *budgetRun) slowDown() {
	w := c.w
	w.trace.printf("%s slow down", names(c.slow))
	if c.tricks == nil {
		for _, p := range c.slow {
			p.fsyncTime = min(c.delay, time.Second)
		}
		return
	}
	w.corrupt(c.slow, c.tricks, []*process{pick(w, without(w.procs, c.slow)...)})
	for _, p := range c.slow {
		p.liar.delay = c.delay
	}
}

// typicalLatency is the median of some small writes.
func (w *world) typicalLatency(through []*process) time.Duration {
	return w.sampleWrites(through, writeGap, shortSample).median()
}

// lastingLatency is typicalLatency, over a longer time if that is needed. A few slow seconds can
// fill a short sample. The concurrent protocols give a slow member another try now and then, and a
// primary that was just tolerable may get slower at any time, and be replaced only then.
func (w *world) lastingLatency(through []*process, gap, healthy time.Duration) time.Duration {
	writes := w.sampleWrites(through, gap, shortSample)
	if writes.median() > slowdown*healthy+latencySlack {
		writes = append(writes, w.sampleWrites(through, gap, longSample-shortSample)...)
	}
	return writes.median()
}

// The writes in a sample.
const (
	shortSample = 12
	longSample  = 60
)

func (w *world) sampleWrites(through []*process, gap time.Duration, count int) load {
	writes := w.writeSteadily(through, smallWrite, gap, time.Duration(count)*gap)
	for _, pending := range writes {
		w.awaitWrite(pending, time.Minute)
	}
	return writes
}

func (w *world) checkLatency(when string, median, healthy time.Duration) {
	if median > slowdown*healthy+latencySlack {
		w.failf("over the budget of time: %s, writes take %v, and before that %v", when, median, healthy)
	}
}

// checkLargeWrite allows the latency of a small write on top of what the bytes need.
func (w *world) checkLargeWrite(through *process, bytes, bitsPerSecond int, latency time.Duration) *write {
	// One copy goes to the proposer, and one to each other validator.
	needed, sentBefore := len(w.latest().Validators)*bytes, w.net.payloadBytes
	budget := overhead*(transmission(needed, bitsPerSecond/8)+latency) + transferSlack
	large := w.write(through, bytes)
	w.awaitWrite(large, budget)
	if large.took == 0 || large.refused {
		w.failf("over the budget of time: a write of %d bytes has not committed after %v", bytes, budget)
	}
	w.await(budget, w.unequal)
	if sent := w.net.payloadBytes - sentBefore; sent >= overhead*needed {
		w.failf("over the budget of bytes: %d were sent where %d are needed", sent, needed)
	}
	return large
}

// unequal describes a member that lacks some block.
func (w *world) unequal() string {
	behind := slices.IndexFunc(w.members(), func(p *process) bool { return p.status().Committed.Height < uint64(len(w.check.chain)) })
	if behind < 0 {
		return ""
	}
	return w.members()[behind].name + " lacks a block"
}

// checkReplaced allows one view change for each slow member, and as many again for honest
// primaries that they take with them. The concurrent protocols try a slow member again from time to
// time, so only a network without any is held to a budget.
func (w *world) checkReplaced(slow int) {
	if slow > 0 && w.latest().Concurrent() {
		return
	}
	if replaced := w.replacedProposers(); replaced > 2*slow {
		w.failf("over the budget of view changes: %d with %d slow members", replaced, slow)
	}
}

// replacedProposers counts the view changes of all clusters, or else the stops or timed-out views.
func (w *world) replacedProposers() (count int) {
	most := map[uint16]int{}
	for _, p := range w.members() {
		s, cluster := p.status(), w.latest().Committee.ClusterOf(w.latest().Seat(p.member.PeerID))
		replaced := int(s.View)
		if w.latest().Routing() == membership.ByDigest {
			replaced = s.Slow.Len() + p.replica.Marks()[pvp.MarkTimeout]
		}
		most[cluster] = max(most[cluster], replaced)
	}
	for _, replaced := range most {
		count += replaced
	}
	return count
}

package sim

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/membership"
)

const (
	maxSkew = 10 * time.Second
	// maxTimeLead is the engines' allowance for clocks, and the skew on top.
	maxTimeLead = 30*time.Second + maxSkew
)

func (w *world) process(name string) *process {
	if i := slices.IndexFunc(w.procs, func(p *process) bool { return p.name == name }); i >= 0 {
		return w.procs[i]
	}
	return nil
}

func (w *world) honest() []*process {
	return slices.DeleteFunc(slices.Clone(w.procs), func(p *process) bool { return !p.honest() })
}

// faultySigners counts the Byzantine validators whose vote for s would count.
func (w *world) faultySigners(epoch *membership.Epoch, s vote.Statement) (n int) {
	for seat, m := range epoch.Validators {
		if !w.process(m.Name).honest() && epoch.Committee.MaySign(seat, s) {
			n++
		}
	}
	return n
}

// canSpare reports whether a founder may fail on top of the Byzantine ones.
func (w *world) canSpare(p *process) bool {
	seat := w.first.Seat(p.member.PeerID)
	cluster := w.first.Committee.ClusterOf(seat)
	return seat >= 0 && w.first.Committee.Cluster(cluster).F() > w.faultySigners(w.first, vote.Statement{Instance: cluster})
}

// members returns the honest processes that belong to the latest epoch.
func (w *world) members() []*process {
	return slices.DeleteFunc(w.honest(), func(p *process) bool { return w.latest().WithPeerID(p.member.PeerID) == nil })
}

// some returns at least one of the processes, and often about half or all but one.
func (w *world) some(procs []*process) []*process {
	procs = slices.Clone(procs)
	w.rng.Shuffle(len(procs), func(i, j int) { procs[i], procs[j] = procs[j], procs[i] })
	return procs[:max(1, pick(w, 1, len(procs)/2, len(procs)-1, w.rng.IntN(len(procs)+1)))]
}

func names(procs []*process) []string {
	list := make([]string, len(procs))
	for i, p := range procs {
		list[i] = p.name
	}
	return list
}

// corrupt makes validators Byzantine, all with the same tricks and victims.
func (w *world) corrupt(procs []*process, tricks []trick, victims []*process) {
	shared := &plot{votes: map[plotted]*vote.Tally{}, certs: map[uint64][]*vote.Certificate{}, client: w.addClient("accomplice")}
	turn := func(p *process) {
		p.liar = &liar{p: p, w: w, tricks: tricks, victims: victims, plot: shared, echoed: map[echoKey]bool{}}
		p.liar.slowness = slowness{delay: timeout * 9 / 10, shareDue: map[*process]time.Duration{}}
	}
	for _, p := range procs {
		turn(p)
		shared.keys = append(shared.keys, p.liar)
		if p.liar.uses(twins) {
			// Each twin reaches its own side of the network.
			twin := w.addProcess(p.member, p.name+"'")
			turn(twin)
			w.net.blocks = append(w.net.blocks, &block{from: []string{p.name}, to: names(victims)})
			if others := without(w.procs, victims); w.chance(0.7) {
				w.net.blocks = append(w.net.blocks, &block{from: []string{twin.name}, to: names(others)})
			}
		}
	}
}

func without(procs, these []*process) []*process {
	return slices.DeleteFunc(slices.Clone(procs), func(p *process) bool { return slices.Contains(these, p) })
}

// every repeats an act at random intervals, for as long as it returns true.
func (w *world) every(mean time.Duration, act func() bool) {
	w.after(w.between(0, 2*mean), func() {
		if act() {
			w.every(mean, act)
		}
	})
}

// chooseFaults lets the seed choose the run's character. Each kind of fault is on in
// only some runs, since a mix of all of them would just stop the network.
func (w *world) chooseFaults(changeMembers bool) (description string) {
	w.net.latency = pick(w, 100*time.Microsecond, time.Millisecond, 10*time.Millisecond, 60*time.Millisecond)
	w.net.jitter = w.net.latency * time.Duration(pick(w, 0, 1, 2))
	w.net.loss, w.net.repeat, w.net.straggle = pick(w, 0, 0, 0.01, 0.1, 0.3), pick(w, 0, 0.05), pick(w, 0, 0, 0.02, 0.2)
	description = fmt.Sprintf("latency %v, loss %v", w.net.latency, w.net.loss)
	for i := range 1 + w.rng.IntN(3) {
		w.addClient(fmt.Sprintf("client%d", i))
	}
	w.startLoad()
	w.reading = true
	if len(w.first.Committee.Clusters) > 1 && !changeMembers && w.chance(0.06) {
		description += w.recruitRegion()
	} else {
		if w.chance(0.7) {
			description += w.recruit()
		}
		description += w.chooseLifeCycle(changeMembers)
	}
	description += w.chooseLinks()
	skewed := w.chance(0.3)
	for _, p := range w.procs {
		p.turnDelay = pick(w, 0, 300*time.Microsecond, 5*time.Millisecond)
		p.flushDelay = pick(w, 100*time.Millisecond, 100*time.Millisecond, 3*time.Second)
		if skewed {
			p.skew = w.between(-maxSkew, maxSkew)
		}
	}
	for _, fault := range []func(){w.partition, w.blackout, w.blackout, w.cutOffThoseAhead, w.crashSome, w.crashPrimary, w.crashAll} {
		if w.chance(0.45) {
			w.every(pick(w, 400*time.Millisecond, time.Second, 3*time.Second), func() bool {
				if !w.healed {
					fault()
				}
				return !w.healed
			})
		}
	}
	return description
}

// chooseLinks adds narrow lines, large payloads, and members of the first release.
func (w *world) chooseLinks() (description string) {
	if w.chance(0.4) {
		w.largeValues = pick(w, 8<<10, 8<<10, 100<<10)
		description += fmt.Sprintf(", values up to %d bytes", w.largeValues)
	}
	if w.chance(0.3) {
		megabits := pick(w, 2, 10, 100)
		w.limitLinks(megabits * 1_000_000)
		description += fmt.Sprintf(", %d Mbit/s", megabits)
	} else if w.chance(0.15) {
		old := w.some(w.procs)
		for _, p := range old {
			w.firstWire[p.member.PeerID] = true
		}
		description += fmt.Sprintf(", %s on the first wire", names(old))
	}
	return description
}

// chooseLifeCycle adds what happens to a network over its life: members come and
// go, a disk is lost, old blocks are pruned.
func (w *world) chooseLifeCycle(changeMembers bool) (description string) {
	fragile := without(w.procs, w.honest())
	if p := pick(w, w.honest()...); w.canSpare(p) && w.chance(0.3) {
		fragile = append(fragile, p)
		w.forget(p)
		description += ", a lost disk"
	}
	if w.chance(0.3) || changeMembers {
		w.startMemberChanges(fragile)
		description += ", membership changes"
	}
	if w.chance(0.15) {
		w.startPruning()
		description += ", pruning"
	}
	return description
}

// chooseLiars returns up to f validators of every cluster.
func (w *world) chooseLiars() (liars []*process) {
	for _, cluster := range w.first.Committee.Clusters {
		if f := cluster.F(); f > 0 {
			count := pick(w, f, f, 1+w.rng.IntN(f))
			// Early primaries are the liars that matter most.
			for _, i := range pick(w, w.rng.Perm(len(cluster)), w.rng.Perm(count+1), w.rng.Perm(count))[:count] {
				liars = append(liars, w.procs[cluster[i]])
			}
		}
	}
	return liars
}

// recruit makes those Byzantine.
func (w *world) recruit() string {
	liars := w.chooseLiars()
	if len(liars) == 0 {
		return ""
	}
	var tricks []trick
	for _, i := range w.rng.Perm(len(allTricks))[:1+w.rng.IntN(4)] {
		tricks = append(tricks, allTricks[i])
	}
	if slices.Contains(tricks, equivocate) && !slices.Contains(tricks, echo) && w.chance(0.7) {
		tricks = append(tricks, echo)
	}
	if w.chance(0.3) {
		tricks = append(tricks, pick(w, slowTricks...))
	}
	// These do nothing to consensus, so they come on top of the tricks that do.
	if w.chance(0.5) {
		tricks = append(tricks, invent, oldKeys)
	}
	return w.startLying(liars, tricks, w.some(without(w.procs, liars)))
}

// recruitRegion makes all of one region Byzantine. They can certify anything.
func (w *world) recruitRegion() string {
	var liars []*process
	for _, seat := range pick(w, w.first.Committee.Clusters...) {
		liars = append(liars, w.procs[seat])
	}
	w.faultyRegion = true
	w.marks[markFaultyRegion]++
	return w.startLying(liars, []trick{equivocate, badBlocks, pick(w, misstate, hoard, forge)}, without(w.procs, liars))
}

// startLying corrupts validators, and has them act on their own too.
func (w *world) startLying(liars []*process, tricks []trick, victims []*process) (description string) {
	w.corrupt(liars, tricks, victims)
	for _, p := range without(w.procs, w.honest()) {
		w.every(200*time.Millisecond, func() bool {
			p.liar.scheme()
			return true
		})
	}
	return fmt.Sprintf(", Byzantine %s with %s against %s", names(liars), tricks, names(victims))
}

func (w *world) startLoad() {
	pause, budget := pick(w, 20*time.Millisecond, 200*time.Millisecond, time.Second), pick(w, 3, 20, 50)
	clients, rogue := w.clients, w.addClient("rogue")
	rogueShare := pick(w, 0, 0, 0.3)
	w.every(pause, func() bool {
		for range pick(w, 1, 1, 4) {
			budget--
			if w.healed || budget < 0 {
				return false
			}
			c, to := pick(w, clients...), pick(w, w.procs...)
			switch {
			case w.chance(rogueShare):
				rogue.misbehave()
			case w.chance(0.3):
				c.handOver(c.sign(c.body(c.randomTxns()...)), to)
			default:
				c.call(c.sign(c.body(c.randomTxns()...)), pick(w, to, w.primary()))
			}
		}
		return true
	})
}

// primary is the process that some running replica takes for the primary.
func (w *world) primary() *process {
	if p := pick(w, w.procs...); p.replica != nil {
		return w.process(p.epoch().Validators[p.status().Primary].Name)
	}
	return w.procs[0]
}

func (w *world) blockFor(d time.Duration, b *block) {
	w.trace.printf("for %v, drop %s from %s to %s", d.Round(time.Millisecond), orAll(b.kinds), orAll(b.from), orAll(b.to))
	w.net.blocks = append(w.net.blocks, b)
	w.after(d, func() { w.net.unblock(b) })
}

func orAll(list []string) string {
	if len(list) == 0 {
		return "all"
	}
	return strings.Join(list, ",")
}

func (w *world) outage() time.Duration {
	return w.between(0, pick(w, 300*time.Millisecond, 2*time.Second, 5*time.Second))
}

// partition cuts some processes off, in one direction or both.
func (w *world) partition() {
	side, d := pick(w, w.some(w.procs), []*process{w.primary()}), w.outage()
	rest := without(w.procs, side)
	if len(rest) == 0 {
		return
	}
	way := w.rng.IntN(3)
	if way != 0 {
		w.blockFor(d, &block{from: names(side), to: names(rest)})
	}
	if way != 1 {
		w.blockFor(d, &block{from: names(rest), to: names(side)})
	}
}

// blackout drops a kind of message that is in use, whatever the protocol.
func (w *world) blackout() {
	if len(w.net.kinds) > 0 {
		kinds := []string{pick(w, w.net.kinds...), pick(w, w.net.kinds...), "certificate"}
		w.blockFor(w.outage(), &block{to: names(pick(w, w.some(w.procs), w.procs)), kinds: kinds[:1+w.rng.IntN(3)]})
	}
}

// cutOffThoseAhead lets a few replicas get ahead of the rest, and then cuts those few
// off. That is what makes a view change drop work, or have to save it.
func (w *world) cutOffThoseAhead() {
	ahead, lead := w.some(w.procs), w.between(0, time.Second)
	rest := without(w.procs, ahead)
	if len(rest) == 0 {
		return
	}
	kinds := []string{"certificate", "blocks", vote.CheckCommit.String(), "support-cc", vote.Checkpoint.String(), "recovery", vote.Commit.String(), vote.Prepare.String(), vote.Sync.String()}
	w.blockFor(lead+w.outage(), &block{to: names(rest), kinds: kinds[:pick(w, 6, 7, 9)]})
	w.after(lead, func() {
		if !w.healed {
			w.blockFor(w.outage(), &block{from: names(ahead[:min(len(ahead), max(1, w.first.Committee.F()))])})
		}
	})
}

// scheduleCrash crashes a process now, or at one of its next persists and sends.
func (w *world) scheduleCrash(p *process) {
	if p.replica == nil {
		return
	}
	p.downtime = pick(w, time.Millisecond, w.outage())
	if w.chance(0.7) {
		p.fuse = 1 + w.rng.IntN(4*len(w.procs))
		return
	}
	p.crash(w.chance(0.5))
	w.after(p.downtime, p.boot)
}

func (w *world) crashSome()    { w.scheduleCrash(pick(w, w.procs...)) }
func (w *world) crashPrimary() { w.scheduleCrash(w.primary()) }

func (w *world) crashAll() {
	for _, p := range w.procs {
		w.scheduleCrash(p)
	}
}

// heal ends the faults. Skewed clocks and Byzantine validators remain.
func (w *world) heal() {
	w.trace.printf("the network heals")
	w.healed = true
	// Timeouts grow while links are cut, so a silence before now does not show that the network is idle.
	w.net.lastActive = w.now
	w.net.loss, w.net.repeat, w.net.straggle = 0, 0, 0
	w.net.blocks = slices.DeleteFunc(w.net.blocks, func(b *block) bool {
		return len(b.from) != 1 || w.process(b.from[0]).honest()
	})
	for _, p := range w.procs {
		if p.dying {
			p.crash(false)
		}
		p.fuse = 0
		p.boot()
	}
}

package sim

import (
	"errors"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/store"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/node/replica"
	"github.com/quorate-net/quorate/node/votelog"
)

const (
	timeout = replica.DefaultTimeout
	// segmentBytes is small, so that short runs truncate their vote logs.
	segmentBytes = 4 << 10
)

// process is one running copy of a validator, and its replica's host.
type process struct {
	w       *world
	name    string
	member  membership.Member
	keys    map[sig.PublicKey]sig.PrivateKey
	lineage *ledger.Lineage
	retain  uint64
	hasRun  bool
	// replica is nil while the process is down.
	replica *replica.Replica
	// liar is set for a Byzantine validator.
	liar *liar
	// machine is set in a measurement.
	machine *machine
	// uplink is nil if the process's line has no limit.
	uplink *uplink
	flows  map[peer.ID]*flows
	// fsyncTime is how long each write to its vote log keeps it from all else, until busyUntil.
	fsyncTime, busyUntil time.Duration

	votes      logDisk
	ledger     ledgerDisk
	flushDelay time.Duration
	flushDue   bool
	// logSnapshot is the size with which the last segment of the vote log began.
	logSnapshot int
	skew        time.Duration
	// turnDelay is the most time that input waits for the next step.
	turnDelay time.Duration

	// fuse counts the persists and sends that are left before a crash.
	fuse     int
	dying    bool
	downtime time.Duration
	// stepAt is when the next step is due, and stepID names that event.
	stepAt time.Duration
	stepID int
	// own holds the requests that were handed to this process just once.
	own   map[sig.Hash]bool
	reads []waitingRead

	// topic has who hears a vote in the epoch topicOf, out of topicAmong processes.
	topic      []*process
	topicOf    *membership.Epoch
	topicAmong int

	told      replica.Status
	rollbacks int
}

func (w *world) addProcess(m membership.Member, name string) *process {
	p := &process{w: w, name: name, member: m, keys: keyring(m.Name), lineage: ledger.NewLineage(w.first), flushDelay: 100 * time.Millisecond}
	p.flows = map[peer.ID]*flows{}
	p.wipe()
	w.procs, w.withID[m.PeerID] = append(w.procs, p), append(w.withID[m.PeerID], p)
	return p
}

func (p *process) wipe() {
	p.votes, p.ledger = logDisk{votelog.MemDir{}, p}, ledgerDisk{store.NewMemory(), p}
}

func (p *process) key(public sig.PublicKey) (sig.PrivateKey, bool) {
	key, found := p.keys[public]
	return key, found
}

func (p *process) epoch() *membership.Epoch { return p.replica.Decoder().Epoch }

func (p *process) honest() bool { return p.liar == nil }

func (p *process) clock() time.Time { return start.Add(p.w.now + p.skew) }

func (p *process) status() replica.Status { return p.replica.Status(p.clock()) }

// boundary is passed before each persist and send. It reports whether the
// process lives to do it.
func (p *process) boundary() bool {
	if p.fuse > 0 {
		p.fuse--
		p.dying = p.fuse == 0
	}
	return !p.dying
}

func (p *process) boot() {
	if p.replica != nil || p.liar != nil && p.liar.retired {
		return
	}
	w := p.w
	p.lineage = ledger.NewLineage(w.first)
	r, err := replica.Open(replica.Config{
		Lineage: p.lineage, Self: p.member.PeerID, Key: p.key, App: watchedApp{w.app, p}, Store: p.ledger, Votes: p.votes, Host: p,
		Timeout: timeout, Retain: p.retain, Unique: w.rng.Uint64() | 1, RanBefore: p.hasRun, AcceptLostVotes: !p.honest(),
		SegmentBytes: w.segmentBytes, Limits: w.limits, Protocol: w.protocol,
	})
	if err != nil {
		w.failf("%s cannot start: %w", p.name, err)
		return
	}
	p.hasRun = true
	p.replica, p.own, p.stepAt = r, map[sig.Hash]bool{}, -1
	p.resumeNarration()
	if w.now > 0 {
		w.trace.printf("%s starts at block %d in view %d", p.name, p.told.Committed.Height, p.told.View)
	}
	for _, other := range w.procs {
		if other.replica != nil {
			p.link(other, true)
			other.link(p, true)
		}
	}
	p.wake(0)
}

func (p *process) link(other *process, up bool) {
	if p.replica != nil {
		p.replica.Link(p.clock(), other.member.PeerID, up)
		p.wake(0)
	}
}

// crash drops all that is not on disk. If noticed, peers see the links break.
func (p *process) crash(noticed bool) {
	if p.replica == nil {
		return
	}
	p.w.trace.printf("%s crashes", p.name)
	p.countMarks()
	p.replica, p.reads = nil, nil
	p.fuse, p.dying = 0, false
	p.ledger.Crash()
	p.resetLinks()
	for _, other := range p.w.procs {
		if noticed {
			other.link(p, false)
		}
	}
}

func (p *process) countMarks() {
	if p.replica != nil && p.honest() {
		for mark, n := range p.replica.Marks() {
			p.w.marks[mark] += n
		}
	}
}

// wake makes sure of a step after the delay, or sooner.
func (p *process) wake(delay time.Duration) {
	delay = max(delay, p.idleAt()-p.w.now)
	if p.stepAt >= 0 && p.stepAt <= p.w.now+delay {
		return
	}
	p.stepID++
	p.stepAt = p.w.now + delay
	id := p.stepID
	p.w.after(delay, func() {
		if p.stepID == id && p.replica != nil {
			p.stepAt = -1
			p.step()
		}
	})
}

// idleAt is when the loop has done all that it has begun.
func (p *process) idleAt() time.Duration {
	if p.machine != nil {
		return max(p.machine.loop, p.w.now)
	}
	return max(p.busyUntil, p.w.now)
}

// reportTurn tells the replica what its step took, as a node does.
func (p *process) reportTurn() {
	effort := p.idleAt() - p.w.now
	turn := effort + p.turnDelay/2
	if p.machine != nil {
		effort += p.machine.effort
		p.machine.effort = 0
	}
	p.replica.Worked(turn, effort)
}

func (p *process) wakeSoon() {
	if p.machine != nil {
		p.wake(turnCost * time.Duration(len(p.w.procs)))
	} else {
		p.wake(p.w.between(0, p.turnDelay))
	}
}

func (p *process) step() {
	now := p.clock()
	p.w.stepping = p
	deadline, err := p.replica.Step(now)
	p.w.stepping = nil
	if d, w := p.replica.Decoder(), p.w; d.Epoch.Number == uint64(len(w.decoders)) {
		w.decoders = append(w.decoders, d)
		w.extend(w.lineage, p.lineage)
		w.introduce(p)
	}
	switch {
	case p.dying:
		p.crash(p.w.chance(0.5))
		p.w.after(p.downtime, p.boot)
	case err != nil && p.honest():
		p.w.failf("%s stopped: %w", p.name, err)
	case err != nil:
		p.crash(false)
	default:
		p.reportTurn()
		p.narrate()
		p.endReads()
		p.wake(max(deadline.Sub(now), time.Microsecond))
	}
}

// resumeNarration makes narrate tell only of what changes from now on.
func (p *process) resumeNarration() {
	if p.replica != nil {
		p.told, p.rollbacks = p.status(), p.replica.Marks()[consensus.MarkRollback]
	}
}

// narrate traces what has changed in the replica.
func (p *process) narrate() {
	t := &p.w.trace
	if !t.on() {
		return
	}
	was, s := p.told, p.status()
	if s.Epoch.Number != was.Epoch.Number {
		t.printf("%s commits up to block %d, and enters epoch %d with %d validators; voting: %v",
			p.name, s.Committed.Height, s.Epoch.Number, len(s.Epoch.Validators), s.Voting)
		p.resumeNarration()
		return
	}
	if !s.Voting || s.Epoch.Concurrent() {
		was.Status = s.Status
	}
	if s.Changing && (!was.Changing || s.View != was.View) {
		t.printf("%s leaves for view %d", p.name, s.View)
	} else if !s.Changing && (was.Changing || s.View != was.View) {
		t.printf("%s enters view %d", p.name, s.View)
	}
	if n := p.replica.Marks()[consensus.MarkRollback]; n > p.rollbacks {
		p.rollbacks = n
		t.printf("%s rolls back from block %d, and is now at block %d", p.name, was.Executed, s.Executed)
	} else if s.Executed > max(was.Executed, s.Committed.Height) {
		t.printf("%s speculates up to block %d", p.name, s.Executed)
	}
	if s.Committed.Height > was.Committed.Height {
		t.printf("%s commits up to block %d %s", p.name, s.Committed.Height, s.Committed.Hash.Short())
	}
	p.told = s
}

func (p *process) receive(from *process, f *frame) {
	if p.replica == nil || p.machine == nil && !p.admits(from) {
		return
	}
	m, err := f.decodedBy(p.replica.Decoder())
	if err != nil || p.liar != nil && f.err == nil && !p.liar.hear(from, f) {
		return
	}
	take := func() {
		p.replica.Receive(p.clock(), from.member.PeerID, m)
		p.wakeSoon()
	}
	if f.kind == "forward" || f.kind == "pending" {
		p.takeRequest(take)
	} else {
		take()
	}
}

func (p *process) emit(data []byte, lane replica.Lane, to []*process) {
	w := p.w
	f := w.net.decode(p.replica.Decoder(), data)
	f.lane = lane
	for _, other := range to {
		if other.member.PeerID == p.member.PeerID || !p.boundary() {
			continue
		}
		if p.machine != nil {
			p.sendMeasured(other, f)
		} else if p.honest() {
			w.check.onSend(p, f)
			p.afterFsync(func() { w.net.send(p, other, f) })
		} else {
			p.liar.say(other, f)
		}
	}
}

func (p *process) sendMeasured(to *process, f *frame) {
	if p.machine.attacks {
		f = p.sabotaged(to, f)
	}
	if f != nil {
		p.w.net.send(p, to, f)
	}
}

func (p *process) afterFsync(send func()) {
	if p.busyUntil > p.w.now {
		p.w.after(p.busyUntil-p.w.now, send)
	} else {
		send()
	}
}

// Send implements replica.Host.
func (p *process) Send(to peer.ID, lane replica.Lane, data []byte) {
	p.emit(data, lane, p.w.withID[to])
}

// Publish implements replica.Host.
func (p *process) Publish(data []byte) {
	// The topic is that of the sender's cluster in the latest epoch that it knows.
	latest := p.lineage.Latest()
	if p.topicOf != latest || len(p.w.procs) != p.topicAmong {
		me := latest.WithPeerID(p.member.PeerID)
		p.topicOf, p.topicAmong = latest, len(p.w.procs)
		p.topic = slices.DeleteFunc(slices.Clone(p.w.procs), func(other *process) bool {
			return me == nil || !latest.Serves(other.member.PeerID, me.Region)
		})
	}
	p.w.publishing = true
	p.emit(data, replica.ConsensusLane, p.topic)
	p.w.publishing = false
}

// Work implements replica.Host.
func (p *process) Work(job consensus.Job) {
	w, owner := p.w, p.replica
	w.meter = checks{}
	finish, delay := job(), time.Millisecond+w.between(0, 4*p.turnDelay)
	if p.machine != nil {
		delay = p.machine.offload(max(w.now, p.machine.loop), w.meter.cost) - w.now
	}
	w.after(delay, func() {
		if p.replica == owner {
			finish()
			p.wakeSoon()
		}
	})
}

// Connected implements replica.Host.
func (p *process) Connected(id rpc.Client) bool {
	c := p.w.sessions[id]
	return c != nil && (c.region == "" || p.w.first.Serves(p.member.PeerID, c.region))
}

// Answer implements replica.Host.
func (p *process) Answer(c rpc.Client, data []byte) {
	if !p.boundary() {
		return
	}
	answer := func() { p.w.sessions[c].answeredBy(p, data) }
	if p.machine != nil && p.machine.executor > p.w.now {
		p.w.after(p.machine.executor-p.w.now, answer)
	} else {
		p.afterFsync(answer)
	}
}

// Committed implements replica.Host.
func (p *process) Committed(b *ledger.Block) {
	if p.honest() {
		p.w.check.onCommit(p, b)
	}
	for _, record := range b.Records {
		if p.own[record.ID] {
			p.w.endWrite(record.ID, false)
		}
		delete(p.own, record.ID)
	}
}

// Dropped implements replica.Host.
func (p *process) Dropped(id sig.Hash, reason error) {
	if errors.Is(reason, rpc.Overloaded) {
		p.w.check.onRefusal(id)
		p.w.endWrite(id, true)
	} else if p.own[id] && p.honest() && (reason != nil || p.w.check.executed[id] == nil) {
		p.w.failf("%s dropped request %s: %v", p.name, id.Short(), reason)
	}
	delete(p.own, id)
}

package sim

import (
	"cmp"
	"slices"
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/membership/fixture"
)

// opBytes gives 100 operations the 5,400 bytes that they have in the papers.
const opBytes = 54

// Setup is a network whose links and work take time, under a closed loop of load.
type Setup struct {
	Protocol consensus.Protocol
	// LaidOutAs names another protocol whose clusters, instances and routing of requests it gets.
	LaidOutAs string
	// Nodes is the validators in each region. Regions may be empty, for one.
	Nodes   int
	Regions []string
	// Instances limits those of a concurrent protocol.
	Instances int
	// Cores is at least 2, and Uplink is in bits a second. Delay is one way, within
	// a region. They default to 16, 1 Gbit/s and 0.25 ms.
	Cores, Uplink int
	Delay         time.Duration
	// LineQueue is how long a vote waits if its line is sending a payload. By default it goes first.
	LineQueue time.Duration
	// ClientDelay is that between a client and the nodes of its region. It defaults to Delay.
	ClientDelay time.Duration
	// Costs default to OurCosts.
	Costs Costs
	// ExecuteThread takes execution off the loop, as ResilientDB does. Only clients then wait for it.
	ExecuteThread bool

	// Each region has Pending requests of Ops operations under way, from so many Clients. Those default
	// to 16 for each node.
	Pending, Ops, Clients int
	consensus.Limits
	// FastPathTimeout is how long a client waits for the responses of all, before it takes another proof.
	FastPathTimeout time.Duration
	// Faulty backups play the Attack. The first primary dies at Kill, if that is set, and nobody is told.
	Faulty int
	Attack Attack
	Kill   time.Duration

	// Without a Duration, it warms up until Lap requests have been answered, and measures three times as
	// many. Lap defaults to all that are pending.
	WarmUp, Duration time.Duration
	Lap              int
}

// Measurement is what the clients of a Setup saw after its warm-up.
type Measurement struct {
	OpsPerSec float64
	Median    time.Duration
	// Messages is the frames between validators for each block, but for heartbeats
	// and forwarded requests.
	Messages float64
	Busiest  Utilization
	// Accepted has when each request was accepted, from the end of the warm-up.
	Accepted []time.Duration
}

// Utilization has, for each resource, the largest share of the time that any machine kept it busy.
type Utilization struct{ Loop, Workers, Uplink float64 }

// weightless executes nothing, and charges for it.
type weightless struct{ w *world }

func (weightless) Name() string { return "kv" }

func (a weightless) Execute(_ ledger.State, txn []byte) ledger.Result {
	if p := a.w.stepping; p != nil {
		p.execute(p.machine.Costs.Op * time.Duration(len(txn)/opBytes))
	}
	return ledger.Result{}
}

func (s *Setup) fillDefaults() {
	s.Cores, s.Uplink, s.Delay = cmp.Or(s.Cores, 16), cmp.Or(s.Uplink, 1e9), cmp.Or(s.Delay, localDelay)
	s.ClientDelay, s.Costs = cmp.Or(s.ClientDelay, s.Delay), cmp.Or(s.Costs, OurCosts)
	if len(s.Regions) == 0 {
		s.Regions = []string{membership.DefaultRegion}
	}
	s.Lap = cmp.Or(s.Lap, s.Pending*len(s.Regions))
}

func (s *Setup) build() *world {
	genesis := fixture.Genesis(cmp.Or(s.LaidOutAs, s.Protocol.Name), s.Nodes*len(s.Regions))
	for i := range genesis.Members {
		genesis.Members[i].Region = s.Regions[i/s.Nodes]
	}
	genesis.Instances = s.Instances
	w := found(s.Protocol, genesis, 1, nil)
	w.app, w.limits, w.segmentBytes = weightless{w}, s.Limits, 1<<20
	w.protocol = &s.Protocol
	w.first.Committee.Schemes = w.meteredSchemes(s.Costs)
	for i, p := range w.procs {
		// The faulty are spread out, as that is worst for a rotating leader.
		faulty := (i+1)*s.Faulty/len(w.procs) > i*s.Faulty/len(w.procs)
		p.machine, p.uplink = newMachine(s, faulty), newUplink(p, s.Uplink)
	}
	w.beginSabotage()
	for _, p := range w.procs {
		if !p.machine.attacks || s.Attack != Absent {
			p.boot()
		}
	}
	for _, dead := range w.procs {
		for _, p := range w.procs {
			if dead.replica == nil {
				p.link(dead, false)
			}
		}
	}
	return w
}

// measurer is one run of a Setup.
type measurer struct {
	*Setup
	w *world
	// accepted counts all requests, and latencies has those since the warm-up ended.
	accepted   int
	latencies  []time.Duration
	acceptedAt []time.Duration
}

// linkSurvey lets the replicas measure the links between regions before any load comes. The papers
// warm up for a minute.
const linkSurvey = 2 * time.Second

// Measure runs the production replicas in a Setup.
func Measure(s Setup) (Measurement, error) {
	s.fillDefaults()
	m := &measurer{Setup: &s, w: s.build()}
	w := m.w
	if len(s.Regions) > 1 {
		w.runFor(linkSurvey)
	}
	for _, region := range s.Regions {
		m.startClients(region)
	}
	if s.Kill > 0 {
		w.after(s.WarmUp+s.Kill, func() { w.procs[0].crash(false) })
	}
	m.run(s.WarmUp, 1)

	began, frames, blocks := w.now, 0, len(w.check.chain)
	m.latencies, m.acceptedAt = nil, nil
	for _, p := range w.procs {
		p.machine.used = usage{}
	}
	w.net.tap = func(_, _ *process, f *frame) {
		if f.engineMessage() != nil {
			frames++
		}
	}
	m.run(s.Duration, 3)

	result := m.since(began)
	result.Messages = float64(frames) / float64(max(1, len(w.check.chain)-blocks))
	return result, w.failure
}

func (m *measurer) startClients(region string) {
	clients := make([]*client, min(m.Pending, cmp.Or(m.Clients, 16*m.Nodes)))
	for i := range clients {
		c := m.w.addClient("client")
		c.region, clients[i] = region, c
		if m.w.first.Routing() == membership.ByClient {
			c.settleAt(i % m.w.first.Committee.Instances)
		}
		c.accepted = func(k *call, proof vote.Kind) { m.onProof(c, k, proof) }
	}
	for i := range m.Pending {
		m.w.after(10*time.Millisecond, func() { clients[i%len(clients)].keepBusy(m.Ops) })
	}
}

// settleAt gives the client a session whose requests go to the seat. The papers load their primaries
// equally, and a few clients with random sessions would leave some idle.
func (c *client) settleAt(seat int) {
	w := c.w
	delete(w.sessions, c.id)
	for attempt := 0; ; attempt++ {
		c.id.Session[3], c.id.Session[4] = byte(attempt), byte(attempt>>8)
		probe := request.Request{Account: c.id.Account, Body: request.Body{Nonce: request.NewNonce(c.id.Session, 0)}}
		if w.first.Home(&probe) == seat {
			w.sessions[c.id] = c
			return
		}
	}
}

func (m *measurer) onProof(c *client, k *call, proof vote.Kind) {
	w := m.w
	finish := func() {
		m.accepted++
		m.latencies, m.acceptedAt = append(m.latencies, w.now-k.began), append(m.acceptedAt, w.now)
		c.keepBusy(m.Ops)
	}
	if left := k.began + m.FastPathTimeout - w.now; left > 0 && proof != vote.Response {
		w.after(left, finish)
	} else {
		finish()
	}
}

const (
	// longestMeasurement ends a run that is stuck.
	longestMeasurement = 2 * time.Minute
	// A run whose replicas send more than they can take in ends before it fills the memory. It may have
	// so many phases of each instance under way from all to all, and the spare frames on top.
	mostPhases, spareFrames = 3, 2_000_000
)

func (m *measurer) run(span time.Duration, laps int) {
	w := m.w
	for end := w.now + span; w.now < end && w.failure == nil; {
		m.advance(min(end-w.now, time.Millisecond))
	}
	for goal := m.accepted + laps*m.Lap; m.Duration == 0 && m.accepted < goal && w.failure == nil; m.advance(10 * time.Microsecond) {
		if w.now > longestMeasurement {
			w.failf("only %d requests were accepted", m.accepted)
		}
	}
}

func (m *measurer) advance(span time.Duration) {
	m.w.runFor(span)
	n := len(m.w.procs)
	if len(m.w.events) > mostPhases*m.w.first.Committee.Instances*n*n+spareFrames {
		m.w.failf("the network is congested: about %d frames are under way", len(m.w.events))
	}
}

func (m *measurer) since(began time.Duration) (result Measurement) {
	elapsed := (m.w.now - began).Seconds()
	result.OpsPerSec = float64(len(m.latencies)*m.Ops) / elapsed
	slices.Sort(m.latencies)
	if len(m.latencies) > 0 {
		result.Median = m.latencies[len(m.latencies)/2]
	}
	for _, at := range m.acceptedAt {
		result.Accepted = append(result.Accepted, at-began)
	}
	busiest := &result.Busiest
	for _, p := range m.w.procs {
		used := p.machine.used
		busiest.Loop = max(busiest.Loop, used.loop.Seconds()/elapsed)
		busiest.Workers = max(busiest.Workers, used.workers.Seconds()/elapsed)
		busiest.Uplink = max(busiest.Uplink, used.uplink.Seconds()/elapsed)
	}
	return result
}

// keepBusy sends one more request, to where the Go client would.
func (c *client) keepBusy(ops int) {
	body := c.body()
	body.Txns = [][]byte{make([]byte, ops*opBytes)}
	req := c.sign(body)
	c.begin(req)
	c.offer(req)
}

// offer sends a request to one validator, and again only if that one dies.
func (c *client) offer(req *request.Request) {
	w := c.w
	cluster, first := w.first.Committee.Cluster(w.first.ClusterFor(c.region)), 0
	if w.first.Concurrent() {
		first = w.first.Home(req)
	}
	for step := range cluster {
		if p := w.procs[cluster[(first+step)%len(cluster)]]; p.replica != nil {
			c.send(req, []*process{p})
			w.after(clientRetry, func() { c.reoffer(req, p) })
			return
		}
	}
}

func (c *client) reoffer(req *request.Request, to *process) {
	switch {
	case c.calls[req.ID] == nil:
	case to.replica == nil:
		c.offer(req)
	default:
		c.w.after(clientRetry, func() { c.reoffer(req, to) })
	}
}

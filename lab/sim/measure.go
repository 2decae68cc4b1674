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
	// Nodes is the validators in each region. Regions may be empty, for one.
	Nodes   int
	Regions []string
	// Instances limits those of a concurrent protocol.
	Instances int
	// Cores is at least 2, and Uplink is in bits a second. Delay is one way, within
	// a region. They default to 16, 1 Gbit/s and 0.25 ms.
	Cores, Uplink int
	Delay         time.Duration

	// Each region has Pending requests of Ops operations under way.
	Pending, Ops int
	consensus.Limits
	// Dead backups never start. The first primary dies at Kill, if that is set, and
	// nobody is told.
	Dead int
	Kill time.Duration

	// Without a Duration, it warms up until as many requests as are pending have been
	// answered, and measures three times as many.
	WarmUp, Duration time.Duration
}

// Measurement is what the clients of a Setup saw after its warm-up.
type Measurement struct {
	OpsPerSec float64
	Median    time.Duration
	// Messages is the frames between validators for each block, but for heartbeats
	// and forwarded requests.
	Messages float64
	// Accepted has when each request was accepted, from the end of the warm-up.
	Accepted []time.Duration
}

// weightless executes nothing, and charges for it.
type weightless struct{ w *world }

func (weightless) Name() string { return "kv" }

func (a weightless) Execute(_ ledger.State, txn []byte) ledger.Result {
	if p := a.w.stepping; p != nil {
		p.spend(opCost * time.Duration(len(txn)/opBytes))
	}
	return ledger.Result{}
}

func (s *Setup) build() *world {
	s.Cores, s.Uplink, s.Delay = cmp.Or(s.Cores, 16), cmp.Or(s.Uplink, 1e9), cmp.Or(s.Delay, localDelay)
	if len(s.Regions) == 0 {
		s.Regions = []string{membership.DefaultRegion}
	}
	genesis := fixture.Genesis(s.Protocol.Name, s.Nodes*len(s.Regions))
	for i := range genesis.Members {
		genesis.Members[i].Region = s.Regions[i/s.Nodes]
	}
	genesis.Instances = s.Instances
	w := found(s.Protocol, genesis, 1, nil)
	w.app, w.limits, w.segmentBytes = weightless{w}, s.Limits, 1<<20
	w.first.Committee.Schemes = vote.Schemes{
		Listed: metered{standIns.Listed, w, signCost, verifyCost}, Aggregated: metered{standIns.Aggregated, w, blsSignCost, blsVerifyCost},
	}
	for _, p := range w.procs {
		p.machine, p.uplink = &machine{Setup: s}, newUplink(p, s.Uplink)
	}
	// The dead are spread out, as that is worst for a rotating leader.
	for i, p := range w.procs {
		if n := len(w.procs); (i+1)*s.Dead/n == i*s.Dead/n {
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

// Measure runs the production replicas in a Setup.
func Measure(s Setup) (m Measurement, err error) {
	w := s.build()
	var latencies []time.Duration
	accepted, lap, measuring := 0, s.Pending*len(s.Regions), false
	for _, region := range s.Regions {
		// More clients than proposers, so that they spread evenly.
		clients := make([]*client, min(s.Pending, 16*s.Nodes))
		for i := range clients {
			c := w.addClient("client")
			c.region, clients[i] = region, c
			c.accepted = func(k *call) {
				accepted++
				if measuring {
					latencies, m.Accepted = append(latencies, w.now-k.began), append(m.Accepted, w.now-s.WarmUp)
				}
				c.keepBusy(s.Ops)
			}
		}
		for i := range s.Pending {
			w.after(10*time.Millisecond, func() { clients[i%len(clients)].keepBusy(s.Ops) })
		}
	}
	if s.Kill > 0 {
		w.after(s.WarmUp+s.Kill, func() { w.procs[0].crash(false) })
	}
	run := func(span time.Duration, laps int) {
		w.runFor(span)
		for goal := accepted + laps*lap; s.Duration == 0 && accepted < goal && w.failure == nil; w.runFor(10 * time.Microsecond) {
			if w.now > 20*time.Second {
				w.failf("only %d requests were accepted", accepted)
			}
		}
	}
	run(s.WarmUp, 1)
	frames, blocks := 0, len(w.check.chain)
	s.WarmUp, measuring = w.now, true
	w.net.tap = func(_, _ *process, f *frame) {
		if f.engineMessage() != nil {
			frames++
		}
	}
	run(s.Duration, 3)
	m.OpsPerSec = float64(len(latencies)*s.Ops) / (w.now - s.WarmUp).Seconds()
	m.Messages = float64(frames) / float64(max(1, len(w.check.chain)-blocks))
	slices.Sort(latencies)
	if len(latencies) > 0 {
		m.Median = latencies[len(latencies)/2]
	}
	return m, w.failure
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

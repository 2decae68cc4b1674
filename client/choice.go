package client

import (
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/quorate-net/quorate/internal/request"
)

// A proposer can delay the requests that only it has been given, and no validator would know.
// So while calls are slow, a few go through other nodes, which time the proposer. If those are
// much faster, all calls go that way.
const (
	slowCall      = 40 * time.Millisecond
	trialInterval = 250 * time.Millisecond
	// On long links every call is slow, and a trial costs a hop. So once a node has been timed, it
	// gets a trial only after this many other calls.
	callsBetweenTrials = 10
	// A detour is taken if it is twice as fast, and faster by leastGain on top.
	leastGain = 20 * time.Millisecond
	// latencyLife is how long what was measured through a node counts.
	latencyLife = 30 * time.Second
)

// latency is what small calls through one node have lately taken.
type latency struct {
	mean time.Duration
	at   time.Time
}

func (l latency) known() bool { return time.Since(l.at) < latencyLife }

func (c *Client) noteLatency(k *call, through []*node) {
	if len(through) != 1 {
		return
	}
	l, took := &through[0].latency, time.Since(k.began)
	if k.large() && took < firstRecruit {
		return // that is mostly its size
	}
	if l.known() {
		took = (l.mean + took) / 2
	}
	*l = latency{took, time.Now()}
}

// trials picks the slow calls that go through another node, to compare. The zero value is ready.
type trials struct {
	turn       int
	last       time.Time
	callsSince int
}

// pick counts a call, and returns the node to try with it, or nil if no trial is due.
func (t *trials) pick(now time.Time, validators []*node) *node {
	t.callsSince++
	if now.Sub(t.last) < trialInterval {
		return nil
	}
	for step := 1; step <= len(validators); step++ {
		turn := (t.turn + step) % len(validators)
		if candidate := validators[turn]; !candidate.latency.known() || t.callsSince > callsBetweenTrials {
			t.turn, t.last, t.callsSince = turn, now, 0
			return candidate
		}
	}
	return nil
}

// firstChoice is the node to give a request to. If the primary is out of reach, it is all of them.
func (c *Client) firstChoice(req *request.Request) []*node {
	validators := c.validators()
	if len(validators) == 0 {
		return c.connected()
	}
	proposer := c.proposerFor(req, validators)
	switch {
	case proposer == nil:
		return validators
	case !proposer.latency.known() || proposer.latency.mean < slowCall:
		return []*node{proposer}
	case len(req.Raw) < largeRequest:
		if tried := c.trials.pick(time.Now(), validators); tried != nil {
			return []*node{tried}
		}
	}
	best, toBeat := proposer, (proposer.latency.mean-leastGain)/2
	for _, n := range validators {
		if n.latency.known() && n.latency.mean < toBeat {
			best, toBeat = n, n.latency.mean
		}
	}
	return []*node{best}
}

// proposerFor returns the first connected node from the request's home on, or else the one that
// most nodes take for the primary. That may be nil.
func (c *Client) proposerFor(req *request.Request, validators []*node) *node {
	epoch, cluster := c.cluster()
	if epoch.Concurrent() {
		home, size := epoch.Home(req), len(epoch.Validators)
		distance := func(n *node) int { return (epoch.Seat(n.id) - home + size) % size }
		return slices.MinFunc(validators, func(a, b *node) int { return distance(a) - distance(b) })
	}
	votes, primary := map[peer.ID]int{}, epoch.Validators[cluster[0]].PeerID
	for _, n := range validators {
		votes[n.primary]++
		if n.primary != "" && votes[n.primary] > votes[primary] {
			primary = n.primary
		}
	}
	if i := slices.IndexFunc(validators, func(n *node) bool { return n.id == primary }); i >= 0 {
		return validators[i]
	}
	return nil
}

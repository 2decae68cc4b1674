package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"

	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/home"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/p2p"
	"github.com/quorate-net/quorate/p2p/dial"
)

const (
	firstRedial = 100 * time.Millisecond
	lastRedial  = time.Second
	// stragglerWait is how long Open waits for more nodes once it has one.
	stragglerWait = 500 * time.Millisecond
	// With a quorum it waits as long again as that took, but at least lastStragglerWait.
	lastStragglerWait = 50 * time.Millisecond
)

var (
	errLost      = errors.New("the connection was lost")
	errNotNeeded = errors.New("it is not needed")
)

// sender is the part of a session that calls use.
type sender interface {
	Send(frame []byte)
	Close()
	Relayed() bool
}

// node is the client's connection to one node. Client.mu guards its fields.
type node struct {
	id    peer.ID
	seeds []multiaddr.Multiaddr
	// learned is from the node's signed record.
	learned p2p.Record
	wake    chan struct{}
	// session is nil while there is none. problem is then why, or nil during the
	// first dial.
	session sender
	problem error
	// primary is this node's hint.
	primary peer.ID
	latency latency
}

// node returns the node with the id, which it starts to dial if it is new.
func (c *Client) node(id peer.ID) *node {
	if i := slices.IndexFunc(c.nodes, func(n *node) bool { return n.id == id }); i >= 0 {
		return c.nodes[i]
	}
	n := &node{id: id, wake: make(chan struct{}, 1)}
	if c.ctx.Err() == nil {
		c.nodes = append(c.nodes, n)
		c.workers.Go(func() { c.maintain(n) })
	}
	return n
}

// connect starts dialling, and waits until that has settled.
func (c *Client) connect(ctx context.Context, seeds []peer.AddrInfo) error {
	if len(seeds) == 0 {
		return fmt.Errorf("%s knows no node's address; start its node, or pass --peer", c.dir)
	}
	own, _ := home.ReadCard(c.dir.Path(home.CardFile)) // a client's home has none
	c.mu.Lock()
	c.own, c.anchor = own.PeerID, cmp.Or(own.PeerID, seeds[0].ID)
	for _, seed := range seeds {
		n := c.node(seed.ID)
		n.seeds = append(n.seeds, seed.Addrs...)
	}
	c.mu.Unlock()
	began := time.Now()
	var enough <-chan time.Time
	for {
		c.mu.Lock()
		connected, changed := len(c.connected()), c.changed
		dialling := slices.ContainsFunc(c.nodes, c.dialling)
		_, cluster := c.cluster()
		hasQuorum := len(c.validators()) >= cluster.Quorum()
		c.mu.Unlock()
		switch {
		case connected == 0 && !dialling && !c.serves:
			return c.unreachable()
		case !dialling:
			return nil
		case hasQuorum:
			enough = time.After(min(max(time.Since(began), lastStragglerWait), stragglerWait))
		case connected > 0 && enough == nil:
			enough = time.After(stragglerWait)
		}
		select {
		case <-changed:
		case <-enough:
			return nil
		case <-ctx.Done():
			return fmt.Errorf("cannot reach any node: %w", ctx.Err())
		}
	}
}

// dialling includes a node that was passed over, and has become of use since.
func (c *Client) dialling(n *node) bool {
	return n.session == nil && (n.problem == nil || errors.Is(n.problem, errNotNeeded) && c.needs(n))
}

func (c *Client) connected() []*node {
	return slices.DeleteFunc(slices.Clone(c.nodes), func(n *node) bool { return n.session == nil })
}

// cluster returns the validators that this client talks to: those of its region
// under GeoBFT, and otherwise all.
func (c *Client) cluster() (*membership.Epoch, vote.Group) {
	epoch := c.lineage.Latest()
	return epoch, epoch.Committee.Cluster(epoch.ClusterFor(c.regionIn(epoch)))
}

func (c *Client) regionIn(epoch *membership.Epoch) string {
	if anchor := epoch.WithPeerID(c.anchor); anchor != nil {
		return cmp.Or(c.region, anchor.Region)
	}
	return c.region
}

// validators returns the connected nodes of the cluster.
func (c *Client) validators() []*node {
	epoch, cluster := c.cluster()
	return slices.DeleteFunc(c.connected(), func(n *node) bool { return !cluster.Has(epoch.Seat(n.id)) })
}

// needs reports whether a session with the node is of use. One outside the
// cluster can only lead to it.
func (c *Client) needs(n *node) bool {
	epoch, cluster := c.cluster()
	if cluster.Has(epoch.Seat(n.id)) || n.id == c.own || n.id == c.anchor && c.region == "" && epoch.WithPeerID(n.id) != nil {
		return true
	}
	// A validator that is reached through a relay makes that relay no less needed.
	trying := func(n *node) bool {
		return cluster.Has(epoch.Seat(n.id)) && n.problem == nil && (n.session == nil || !n.session.Relayed())
	}
	return !slices.ContainsFunc(c.nodes, trying)
}

func (c *Client) unreachable() error {
	if c.superseded() {
		return ErrSuperseded
	}
	problems, denials := c.problems()
	if denials > 0 {
		return fmt.Errorf("the network does not know this account (%s); the validators must add it with quorate account add", problems)
	}
	return fmt.Errorf("cannot reach any node (%s); check that the network is running", problems)
}

// problems says why nodes are not connected, and how many turn this account away.
func (c *Client) problems() (text string, denials int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	var list []string
	for _, n := range c.nodes {
		name := n.id.String()
		if m := c.lineage.Latest().WithPeerID(n.id); m != nil {
			name = m.Name
		}
		if n.problem != nil && !errors.Is(n.problem, errNotNeeded) {
			list = append(list, fmt.Sprintf("%s: %v", name, n.problem))
		}
		if errors.Is(n.problem, p2p.ErrNotAdmitted) {
			denials++
		}
	}
	return strings.Join(list, "; "), denials
}

// explain adds the likely cause to an error from waiting too long.
func (c *Client) explain(err error) error {
	problems, denials := c.problems()
	if problems == "" || !errors.Is(err, context.DeadlineExceeded) {
		return err
	}
	if c.superseded() {
		return fmt.Errorf("%w: %w", err, ErrSuperseded)
	}
	_, cluster := c.cluster()
	if denials > cluster.F() {
		return fmt.Errorf("%w; the network no longer knows this account (%s)", err, problems)
	}
	return fmt.Errorf("%w; %d of %d validators must be up (%s)", err, cluster.Quorum(), len(cluster), problems)
}

func (c *Client) maintain(n *node) {
	for delay := firstRedial; c.ctx.Err() == nil; delay = min(2*delay, lastRedial) {
		changed := c.lineage.Changed() // a new epoch may need this node
		session, err := c.dial(n)
		if err == nil {
			began := time.Now()
			c.setSession(n, session, nil)
			_ = session.Receive(func(frame []byte) error { return c.onFrame(n, frame) })
			err = errLost
			if time.Since(began) > lastRedial {
				delay = firstRedial
			}
		}
		c.setSession(n, nil, err)
		select {
		case <-c.ctx.Done():
		case <-n.wake:
		case <-changed:
		case <-time.After(delay):
		}
	}
}

func (c *Client) dial(n *node) (*dial.Session, error) {
	c.mu.Lock()
	addrs := slices.Concat(n.learned.Addrs, n.seeds)
	useless := !c.needs(n)
	c.mu.Unlock()
	if useless {
		return nil, errNotNeeded
	}
	return c.dialer.Dial(c.ctx, peer.AddrInfo{ID: n.id, Addrs: addrs})
}

func (c *Client) learn(signed []byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if slices.ContainsFunc(c.nodes, func(n *node) bool { return slices.Equal(n.learned.Signed, signed) }) {
		return
	}
	record, err := p2p.OpenRecord(signed)
	if err != nil || c.lineage.Latest().WithPeerID(record.ID) == nil {
		return
	}
	if n := c.node(record.ID); record.Supersedes(n.learned) {
		n.learned = record
		select {
		case n.wake <- struct{}{}:
		default:
		}
	}
}

// rememberPeers lets a client's home outlive the nodes that it was set up with.
// A home that cannot be written to just goes without.
func (c *Client) rememberPeers() {
	c.mu.Lock()
	defer c.mu.Unlock()
	var records [][]byte
	for _, m := range c.lineage.Latest().Members {
		if signed := c.node(m.PeerID).learned.Signed; signed != nil {
			records = append(records, signed)
		}
	}
	if saved, err := c.dir.Peers(); err == nil && len(records) > 0 && !c.dir.IsNode() && !slices.EqualFunc(saved.Records, records, slices.Equal) {
		saved.Records = records
		_ = c.dir.WritePeers(saved)
	}
}

// setSession also resends all open calls: a new node may have missed them, and
// a lost one may have been the only one to have them.
func (c *Client) setSession(n *node, session sender, problem error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	var to []*node
	if epoch, cluster := c.cluster(); session != nil && cluster.Has(epoch.Seat(n.id)) {
		to = []*node{n}
	} else if session == nil && n.session != nil {
		to = c.validators()
	}
	n.session, n.problem, n.primary = session, problem, ""
	for _, other := range c.connected() {
		if len(c.validators()) > 0 && !c.needs(other) {
			other.session.Close()
		}
	}
	for _, k := range c.calls {
		c.offer(k, to)
	}
	close(c.changed)
	c.changed = make(chan struct{})
}

func sendTo(nodes []*node, frame []byte) {
	for _, n := range nodes {
		if n.session != nil {
			n.session.Send(frame)
		}
	}
}

func (c *Client) onFrame(from *node, frame []byte) error {
	m, err := rpc.Decode(frame)
	if err != nil {
		return err
	}
	switch m := m.(type) {
	case rpc.Answer:
		c.notePrimary(from, m)
		return c.onAnswer(from.id, m)
	case rpc.Relayed:
		c.onRelayed(m.Answer)
	case rpc.Refusal:
		c.onRefusal(from, m)
	case rpc.Reply:
		c.onReply(from, m)
	}
	return nil
}

// ErrSuperseded means that the network has been recovered, and goes on under a successor genesis.
var ErrSuperseded = errors.New("a member says that the network has been recovered under a successor genesis, which may lack its last writes; " +
	"once the members have confirmed that file to you, copy it over this home's genesis.json")

// superseded reports whether a member has said so, and too few others are left to contradict it.
func (c *Client) superseded() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	said := slices.ContainsFunc(c.nodes, func(n *node) bool { return errors.Is(n.problem, p2p.ErrSuperseded) })
	if !said {
		return false
	}
	_, cluster := c.cluster()
	return len(c.validators()) < cluster.Quorum()
}

package client

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"

	"github.com/quorate-net/quorate/internal/rpc"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/p2p"
)

const (
	firstRedial = 100 * time.Millisecond
	lastRedial  = time.Second
	// stragglerWait is how long Open waits for more nodes once it has one.
	stragglerWait = 500 * time.Millisecond
)

var errNoAddress = errors.New("no address is known")

// node is the client's connection to one member. Client.mu guards its fields.
type node struct {
	membership.Member
	index int
	// learned is from the member's signed record.
	learned p2p.Record
	wake    chan struct{}
	// session is nil while there is none. problem is then why, or nil during the
	// first dial.
	session *p2p.Session
	problem error
	// primary is this node's hint, or -1.
	primary int
}

// connect starts dialling, and waits until that has settled.
func (c *Client) connect(ctx context.Context) error {
	for i, m := range c.epoch.Members {
		c.nodes = append(c.nodes, &node{Member: m, index: i, wake: make(chan struct{}, 1), primary: -1})
	}
	for _, n := range c.nodes {
		c.workers.Go(func() { c.maintain(n) })
	}
	var enough <-chan time.Time
	for {
		c.mu.Lock()
		connected, changed := len(c.connected()), c.changed
		dialling := slices.ContainsFunc(c.nodes, func(n *node) bool { return n.session == nil && n.problem == nil })
		c.mu.Unlock()
		switch {
		case connected == 0 && !dialling:
			return fmt.Errorf("cannot reach any node (%s); check that the network is running", c.problems())
		case !dialling:
			return nil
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

func (c *Client) connected() []*node {
	return slices.DeleteFunc(slices.Clone(c.nodes), func(n *node) bool { return n.session == nil })
}

func (c *Client) problems() string {
	c.mu.Lock()
	defer c.mu.Unlock()
	var list []string
	for _, n := range c.nodes {
		if n.problem != nil {
			list = append(list, fmt.Sprintf("%s: %v", n.Name, n.problem))
		}
	}
	return strings.Join(list, "; ")
}

// explain adds the likely cause to an error from waiting too long.
func (c *Client) explain(err error) error {
	if problems := c.problems(); problems != "" && errors.Is(err, context.DeadlineExceeded) {
		committee := c.epoch.Committee
		return fmt.Errorf("%w; %d of %d validators must be up (%s)", err, committee.Quorum(), committee.N(), problems)
	}
	return err
}

func (c *Client) maintain(n *node) {
	for delay := firstRedial; c.ctx.Err() == nil; delay = min(2*delay, lastRedial) {
		session, err := c.dial(n)
		if err == nil {
			began := time.Now()
			c.setSession(n, session, nil)
			_ = session.Receive(func(frame []byte) error { return c.onFrame(n, frame) })
			if err = errors.New("the connection was lost"); time.Since(began) > lastRedial {
				delay = firstRedial
			}
		}
		c.setSession(n, nil, err)
		select {
		case <-c.ctx.Done():
		case <-n.wake:
		case <-time.After(delay):
		}
	}
}

func (c *Client) addrs(n *node) []multiaddr.Multiaddr {
	c.mu.Lock()
	defer c.mu.Unlock()
	addrs := slices.Clone(n.learned.Addrs)
	for _, seed := range c.seeds {
		if seed.ID == n.PeerID {
			addrs = append(addrs, seed.Addrs...)
		}
	}
	return addrs
}

func (c *Client) dial(n *node) (*p2p.Session, error) {
	addrs := c.addrs(n)
	if len(addrs) == 0 {
		return nil, errNoAddress
	}
	session, records, err := c.dialer.Dial(c.ctx, peer.AddrInfo{ID: n.PeerID, Addrs: addrs})
	for _, signed := range records {
		c.learn(signed)
	}
	return session, err
}

func (c *Client) learn(signed []byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if slices.ContainsFunc(c.nodes, func(n *node) bool { return slices.Equal(n.learned.Signed, signed) }) {
		return
	}
	record, err := p2p.OpenRecord(signed)
	for _, n := range c.nodes {
		if err == nil && n.PeerID == record.ID && record.Supersedes(n.learned) {
			if n.learned = record; errors.Is(n.problem, errNoAddress) {
				n.problem = nil
			}
			select {
			case n.wake <- struct{}{}:
			default:
			}
		}
	}
}

// setSession also resends all open calls: a new node may have missed them, and
// a lost one may have been the only one to have them.
func (c *Client) setSession(n *node, session *p2p.Session, problem error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	var to []*node
	if session != nil {
		to = []*node{n}
	} else if n.session != nil {
		to = c.nodes
	}
	n.session, n.problem, n.primary = session, problem, -1
	for _, k := range c.calls {
		sendTo(to, k.frame)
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
	switch m := m.(type) {
	case rpc.Answer:
		if err == nil {
			return c.onAnswer(from, m)
		}
	case rpc.Refusal:
		c.onRefusal(from, m)
	case rpc.Reply:
		c.onReply(from, m)
	}
	return err
}

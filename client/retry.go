package client

import (
	"slices"
	"time"

	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/internal/codec"
)

const (
	// A request from largeRequest up is sent once on a session, and after that by its id.
	largeRequest = 16 << 10
	// It goes to a second validator after firstRecruit and the time that it takes at
	// recruitRate, and to each further one after twice as long as before.
	firstRecruit = 2 * time.Second
	recruitRate  = 1 << 20
)

func (k *call) large() bool { return len(k.frame) >= largeRequest }

// offer sends a request to the nodes. A large one goes to just one, and only if it has too few holders.
func (c *Client) offer(k *call, nodes []*node) {
	if !k.large() {
		sendTo(nodes, k.frame)
		return
	}
	k.holders = slices.DeleteFunc(k.holders, func(s sender) bool {
		return !slices.ContainsFunc(c.nodes, func(n *node) bool { return n.session == s })
	})
	for _, n := range nodes {
		if n.session != nil && !slices.Contains(k.holders, n.session) && c.needsHolder(k) {
			k.holders = append(k.holders, n.session)
			n.session.Send(k.frame)
		}
	}
}

// needsHolder stops at f+1 holders, as an honest one among them sees the request through.
func (c *Client) needsHolder(k *call) bool {
	if len(k.holders) == 0 {
		return true
	}
	_, cluster := c.cluster()
	wait := firstRecruit + time.Duration(len(k.frame))*time.Second/recruitRate
	return len(k.holders) <= cluster.F() && time.Since(k.began) >= wait<<(len(k.holders)-1)
}

// retry is for a call that has had no proof for a while.
func (c *Client) retry(k *call) {
	c.mu.Lock()
	defer c.mu.Unlock()
	// While earlier requests keep finishing, a retry would only add to the load.
	queueing := !c.lastBegan.After(k.began) && time.Since(c.lastEnded) <= firstRetry && time.Since(k.began) <= patience
	if queueing {
		return
	}
	_, cluster := c.cluster()
	validators := c.validators()
	gather := len(validators) < len(cluster)
	if k.large() || gather {
		c.recall(k, validators, gather)
	}
	c.offer(k, validators)
}

// recall asks for a request by its id. The replies come in the order of what was sent, so a
// holder that does not know the request has refused or lost it.
func (c *Client) recall(k *call, validators []*node, gather bool) {
	c.lastQuery++
	c.recalls[c.lastQuery] = recalled{k, slices.Clone(k.holders), map[*node]bool{}}
	sendTo(validators, codec.Encode(rpc.Query{ID: c.lastQuery, Topic: rpc.TopicRequest, Body: codec.Encode(rpc.RequestQuery{Request: k.id, Gather: gather, Retryable: k.retryable})}))

	delete(c.recalls, k.lastRecall)
	k.lastRecall = c.lastQuery
}

// recalled is a call's last recall, and the sessions that had been sent the request by then.
type recalled struct {
	*call
	askedHolders []sender
	// replied keeps a node from drawing a copy of the request with each of many replies.
	replied map[*node]bool
}

func (c *Client) onRecallReply(from *node, r recalled, m rpc.Reply) {
	repeated := r.replied[from]
	r.replied[from] = true
	switch {
	case repeated || !r.large() || from.session == nil:
	case m.Failed:
		// A node of release 0.1.0 answers only the request itself.
		from.session.Send(r.frame)
	case len(m.Body) == 0 && slices.Contains(r.askedHolders, from.session):
		r.holders = slices.DeleteFunc(r.holders, func(s sender) bool { return s == from.session })
	}
}

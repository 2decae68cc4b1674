package sim

import (
	"fmt"
	"time"

	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/kv"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/membership/fixture"
	"github.com/quorate-net/quorate/p2p/wan"
)

const clientRetry = 500 * time.Millisecond

// client sends requests as the Go client does, and judges the answers by that one's code.
type client struct {
	w     *world
	name  string
	key   sig.PrivateKey
	id    rpc.Client
	nonce uint64
	calls map[sig.Hash]*call
	// lineage has the epochs that the nodes which answered have told of.
	lineage *ledger.Lineage
	// newest is the last call that began. Liars answer that one.
	newest *call
	// patient clients never retry, which keeps a transcript short.
	patient bool
	// region and accepted are set in a measurement.
	region   string
	accepted func(c *call, proof vote.Kind)
}

type call struct {
	req      *request.Request
	evidence *rpc.Call
	// knownEpoch is the latest that its client knew when it began.
	knownEpoch uint64
	// after is the highest block that any client had accepted when it began.
	after uint64
	began time.Duration
}

func (w *world) addClient(name string) *client {
	c := &client{w: w, name: name, key: fixture.Key("account", fixture.Client), calls: map[sig.Hash]*call{}, lineage: ledger.NewLineage(w.first)}
	c.id = rpc.Client{Account: c.key.Public(), Session: request.Session{1, byte(len(w.clients)), byte(len(w.clients) >> 8)}}
	w.clients, w.sessions[c.id] = append(w.clients, c), c
	return c
}

// reach runs arrive after the delay between the client and a process.
func (c *client) reach(p *process, after time.Duration, arrive func()) {
	if p.machine == nil {
		c.w.net.carry(arrive)
	} else if link, far := wan.Between(c.region, p.member.Region); far {
		c.w.after(after+link.Delay, arrive)
	} else {
		c.w.after(after+p.machine.ClientDelay, arrive)
	}
}

// body makes the client's next request out of transactions.
func (c *client) body(txns ...kv.Txn) request.Body {
	c.nonce++
	body := request.Body{Nonce: request.NewNonce(c.id.Session, c.nonce), Expiry: c.w.expiryClock().Add(30 * time.Minute).UnixMilli()}
	for _, txn := range txns {
		data, err := kv.Encode(txn)
		if err != nil {
			c.w.failf("the simulator made a bad transaction: %w", err)
		}
		body.Txns = append(body.Txns, data)
	}
	return body
}

func (c *client) sign(body request.Body) *request.Request {
	req, err := request.Sign(c.w.first.Network, c.key, body)
	if err != nil {
		panic(fmt.Sprintf("the simulator made a bad request: %v", err))
	}
	return req
}

// randomTxns reads and writes a few hot keys, so that results depend on order.
func (c *client) randomTxns() []kv.Txn {
	w := c.w
	txns := make([]kv.Txn, 1+w.rng.IntN(2))
	for i := range txns {
		a, b := pick(w, "a", "b", "c"), pick(w, "a", "b", "c")
		txns[i] = kv.Txn{
			If:   []kv.Condition{kv.Less(a, w.rng.Int64N(20))},
			Then: []kv.Op{kv.Add(a, 3), kv.Get(b)},
			Else: []kv.Op{pick(w, kv.Delete(a), kv.Add(b, -1), kv.Put(a, []byte("7")))},
		}
	}
	if w.largeValues > 0 && w.chance(0.2) {
		txns[0].Then = append(txns[0].Then, kv.Put("large", make([]byte, w.rng.IntN(w.largeValues))))
	}
	return txns
}

func (c *client) begin(req *request.Request) {
	c.newest = &call{
		req: req, evidence: rpc.NewCall(req, c.lineage), knownEpoch: c.lineage.Latest().Number, after: c.w.check.acceptedHeight, began: c.w.now,
	}
	c.calls[req.ID] = c.newest
}

// call sends a request to some validators, and then to all until it is proven.
func (c *client) call(req *request.Request, first ...*process) {
	c.begin(req)
	c.w.trace.printf("%s sends request %s to %s", c.name, req.ID.Short(), names(first))
	c.send(req, first)
	if !c.patient {
		c.retry(req, clientRetry)
	}
}

func (c *client) retry(req *request.Request, delay time.Duration) {
	c.w.after(delay, func() {
		if c.calls[req.ID] != nil {
			c.send(req, c.w.procs)
			c.retry(req, min(2*delay, 4*clientRetry))
		}
	})
}

func (c *client) send(req *request.Request, to []*process) {
	w := c.w
	if w.first.Requests.Verify(req) != nil {
		return // a node's reader drops it before the replica
	}
	for _, p := range to {
		c.reach(p, 0, func() {
			if p.replica != nil && (p.honest() || !p.liar.censors(req)) {
				p.takeRequest(func() {
					p.replica.Serve(p.clock(), c.id, req)
					p.wakeSoon()
				})
			}
		})
	}
}

// answeredBy carries a validator's frame to the client.
func (c *client) answeredBy(p *process, data []byte) {
	w := c.w
	m, err := rpc.Decode(data)
	if err != nil {
		w.failf("%s sent a client a bad frame: %w", p.name, err)
	}
	answer, ok := m.(rpc.Answer)
	if !ok {
		return
	}
	if p.machine != nil {
		left := p.uplink.sendVote(p.machine.ready(w.now, len(data)), len(data))
		c.reach(p, left-w.now, func() { c.onAnswer(p, answer) })
		return
	}
	if p.honest() {
		w.check.onVote(p, answer.Epoch, answer.Vote)
	} else {
		answer, ok = p.liar.answer(answer)
		if !ok {
			return
		}
	}
	if !w.net.blocked(p.name, c.name, &frame{kind: "inform"}) {
		told := p.lineage
		w.net.carry(func() {
			// A session tells of new epochs before it carries an answer.
			if p.honest() || !p.liar.uses(oldKeys) {
				w.extend(c.lineage, told)
			}
			c.onAnswer(p, answer)
		})
	}
}

// regionFor lets a client without a region of its own rely on all.
func (c *client) regionFor(from *process, epoch *membership.Epoch) string {
	if c.region != "" || epoch == nil || epoch.WithPeerID(from.member.PeerID) == nil {
		return c.region
	}
	return epoch.WithPeerID(from.member.PeerID).Region
}

// onRefusal takes a liar's. An honest client's requests are never refused for good.
func (c *client) onRefusal(from *process, refusal rpc.Refusal) {
	pending := c.calls[refusal.Request]
	if pending != nil && pending.evidence.OnRefusal(c.regionFor(from, c.lineage.Latest()), from.member.PeerID, refusal) {
		c.w.failf("%s believed a false refusal of request %s", c.name, refusal.Request.Short())
	}
}

func (c *client) onAnswer(from *process, answer rpc.Answer) {
	err := c.judge(from, answer)
	if err != nil && from.honest() {
		c.w.failf("%s gave %s a bad answer: %w", from.name, c.name, err)
	}
}

// judge ends a call if the answer completes its proof.
func (c *client) judge(from *process, answer rpc.Answer) error {
	w, id := c.w, answer.Outcome.Request
	pending := c.calls[id]
	if pending == nil {
		return nil
	}
	proven, err := pending.evidence.OnAnswer(c.regionFor(from, c.lineage.At(answer.Epoch)), from.member.PeerID, answer)
	if proven == nil {
		return err
	}
	delete(c.calls, id)
	if c.accepted != nil {
		c.accepted(pending, answer.Vote.Kind)
		return nil
	}
	receipt := proven.Receipt(len(pending.req.Txns)-1, c.lineage)
	w.trace.printf("%s accepts request %s in block %d, on %d %s votes",
		c.name, id.Short(), receipt.Header.Height, len(receipt.Cert.Shares), receipt.Cert.Kind)
	w.check.onAccept(pending, proven, receipt)
	return nil
}

// handOver gives a request to one process just once, as its HTTP API does.
func (c *client) handOver(req *request.Request, p *process) {
	if p.replica == nil {
		return
	}
	c.w.trace.printf("%s is handed request %s", p.name, req.ID.Short())
	if _, err := p.replica.Submit(p.clock(), req); err == nil {
		p.own[req.ID] = true
	}
	p.wakeSoon()
}

// misbehave is one act of a Byzantine client.
func (c *client) misbehave() {
	w := c.w
	body := c.body(c.randomTxns()...)
	switch w.rng.IntN(5) {
	case 0: // one id with different content for each validator
		for _, p := range w.procs {
			body.Txns = c.body(c.randomTxns()...).Txns
			c.send(c.sign(body), []*process{p})
		}
	case 1: // a replay of anyone's request
		if len(w.check.requests) > 0 {
			c.send(pick(w, w.check.requests...), w.procs)
		}
	case 2: // about to expire, or expired, and sent again much later
		body.Expiry = start.Add(w.now + w.between(-time.Second, time.Second)).UnixMilli()
		req := c.sign(body)
		c.send(req, w.some(w.procs))
		w.after(w.between(0, 4*time.Second), func() { c.send(req, w.procs) })
	case 3: // not a transaction at all
		body.Txns[0] = w.mangle(body.Txns[0])
		c.send(c.sign(body), w.some(w.procs))
	case 4: // to a single validator, and never again
		c.send(c.sign(body), []*process{pick(w, w.procs...)})
	}
}

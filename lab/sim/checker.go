package sim

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/kv"
	"github.com/quorate-net/quorate/ledger/store"
)

// checker sees everything that honest replicas and clients do, and fails the
// run at the first broken promise.
type checker struct {
	w *world
	// chain is the blocks that honest replicas have committed, from height 1.
	chain    []*ledger.Block
	requests []*request.Request
	// hotKeysAt has what a read gives after each block, in a run with reads.
	hotKeysAt map[uint64]ledger.Result
	// executed has each request's last execution.
	executed map[sig.Hash]*ledger.Record
	// refused has the requests that a gate has turned away, whose callers were told so.
	refused map[sig.Hash]bool
	// signed has what each honest validator signed in each place.
	signed map[place]vote.Statement
	// vouched counts honest signatures on each statement about a header.
	vouched map[place]int
	// provable lists the statements for which some client could hold a proof.
	provable       []vote.Statement
	accepted       []*ledger.Proven
	acceptedHeight uint64
}

type place struct {
	epoch  uint64
	signer int
	// where is a statement without its digest.
	where vote.Statement
}

func newChecker(w *world) checker {
	return checker{
		w:         w,
		hotKeysAt: map[uint64]ledger.Result{},
		executed:  map[sig.Hash]*ledger.Record{},
		refused:   map[sig.Hash]bool{},
		signed:    map[place]vote.Statement{},
		vouched:   map[place]int{},
	}
}

func (c *checker) onRefusal(id sig.Hash) {
	c.refused[id] = true
	if c.executed[id] != nil {
		c.w.failf("false refusal: request %s has executed", id.Short())
	}
}

func (c *checker) onSend(p *process, f *frame) {
	f = f.withBatch()
	if f.err != nil {
		c.w.failf("%s sent an %s", p.name, f)
	}
	if f.kind != "heartbeat" && c.w.latest().WithPeerID(p.member.PeerID) != nil {
		c.w.net.lastActive = c.w.now
	}
	if v, _, ok := f.claim(); ok {
		c.onVote(p, f.epoch, v)
	}
}

// onVote takes a vote that has left an honest process. Its memory outlives the
// process's crashes.
func (c *checker) onVote(p *process, number uint64, v vote.Vote) {
	epoch := c.w.decoders[number].Epoch
	if epoch.Seat(p.member.PeerID) != v.Signer {
		return // passed on
	}
	at := place{number, v.Signer, v.Place()}
	if earlier, ok := c.signed[at]; ok {
		if earlier != v.Statement {
			c.w.failf("conflicting signatures: %s signed %s after %s", p.name, v.Statement, earlier)
		}
		return
	}
	c.signed[at] = v.Statement
	// Faulty validators can add their signatures at any later time, so a proof
	// exists as soon as the honest ones would complete it.
	if slices.Contains([]vote.Kind{vote.CheckCommit, vote.Response, vote.Seal, vote.Checkpoint, vote.Handover}, v.Kind) {
		st := place{epoch: number, where: v.Statement}
		c.vouched[st]++
		if c.vouched[st] == max(1, epoch.Committee.Threshold(v.Statement)-c.w.faultySigners(epoch, v.Statement)) {
			c.provable = append(c.provable, v.Statement)
		}
	}
}

func (c *checker) onCommit(p *process, b *ledger.Block) {
	if b.Height <= uint64(len(c.chain)) {
		if other := c.chain[b.Height-1]; other.Hash != b.Hash {
			c.w.failf("ledgers diverge: %s commits %s as block %d, which is %s elsewhere", p.name, b.Hash.Short(), b.Height, other.Hash.Short())
		}
		return
	}
	parent := ledger.Tip{Hash: c.w.first.Network}
	if len(c.chain) > 0 {
		parent = c.chain[len(c.chain)-1].Tip
	}
	if b.Height != parent.Height+1 || b.Parent != parent.Hash || b.Time < parent.Time || (b.Epoch != parent.Epoch) != parent.EndsEpoch() {
		c.w.failf("ledgers diverge: %s commits block %d, which does not follow block %d", p.name, b.Height, parent.Height)
	}
	if lead := b.Time - c.w.expiryClock().UnixMilli(); b.Time > parent.Time && lead > maxTimeLead.Milliseconds() {
		c.w.failf("ledger time leaps: block %d is %d ms in the future", b.Height, lead)
	}
	c.chain = append(c.chain, b)
	c.requests = append(c.requests, b.Requests.Requests...)
	if c.w.reading {
		c.hotKeysAt[b.Height] = p.readHotKeys().Results[0]
		c.w.maybeRead()
	}
	if err := p.epoch().Requests.Verify(b.Requests.Requests...); err != nil {
		c.w.failf("forged request: block %d holds a %w", b.Height, err)
	}
	for _, record := range b.Records {
		if first := c.executed[record.ID]; first != nil && (first.Until >= b.Time || first.Until == record.Until) {
			c.w.failf("executed twice: request %s in blocks %d and %d", record.ID.Short(), first.Height, b.Height)
		}
		if c.refused[record.ID] {
			c.w.failf("false refusal: request %s executes in block %d", record.ID.Short(), b.Height)
		}
		c.executed[record.ID] = record
	}
}

func (c *checker) onAccept(call *call, proven *ledger.Proven, receipt *ledger.Receipt) {
	if _, err := receipt.Verify(c.w.first); err != nil {
		c.w.failf("a client accepted a bad receipt: %w", err)
	}
	if height := proven.Header.Height; height <= call.after {
		c.w.failf("out of order: request %s is in block %d, but began after block %d was accepted", call.req.ID.Short(), height, call.after)
	}
	c.accepted = append(c.accepted, proven)
	c.acceptedHeight = max(c.acceptedHeight, proven.Header.Height)
	c.w.maybeRead()
}

// unkept describes a proof that the committed chain does not bear out.
func (c *checker) unkept() string {
	sameResult := func(a, b ledger.Result) bool { return a.Code == b.Code && bytes.Equal(a.Data, b.Data) }
	for _, proven := range c.accepted {
		record := c.executed[proven.Request]
		if record == nil || record.Height != proven.Header.Height || !slices.EqualFunc(record.Results, proven.Results, sameResult) {
			return fmt.Sprintf("request %s was accepted in block %d", proven.Request.Short(), proven.Header.Height)
		}
	}
	committed := map[sig.Hash]bool{c.w.first.Network: true}
	for _, b := range c.chain {
		committed[b.Hash] = true
	}
	for _, st := range c.provable {
		if !committed[st.Digest] {
			return fmt.Sprintf("a client could prove %s", st)
		}
	}
	return ""
}

// checkKept runs once nothing is in flight.
func (c *checker) checkKept() {
	if what := c.unkept(); what != "" {
		c.w.failf("a proven result was lost: %s, but the ledger does not hold it", what)
	}
}

// checkEvidence requires that no honest validator stands accused.
func (c *checker) checkEvidence(p *process) {
	for _, e := range p.status().Evidence {
		c.w.marks[markEvidence]++
		if accused := c.w.process(e.Validator); accused.honest() || !e.First.Conflicts(e.Second) {
			c.w.failf("%s holds false evidence against %s", p.name, e.Validator)
		}
	}
}

// forgedTxn is in every request that a liar forges, so that noticing one does not rest
// on the verifier under test.
var forgedTxn = []byte("forged")

// watchedApp fails the run if an honest process executes a forged request, even in a
// block that it never commits.
type watchedApp struct {
	ledger.Application
	p *process
}

func (a watchedApp) Execute(state ledger.State, txn []byte) ledger.Result {
	if a.p.honest() && bytes.Equal(txn, forgedTxn) {
		a.p.w.failAlways(fmt.Errorf("forged request: %s executes one", a.p.name))
	}
	return a.Application.Execute(state, txn)
}

// checkStored audits a replica's store, which also shows that a snapshot or
// pruning left it with the state that its blocks give.
func (c *checker) checkStored(p *process) {
	_, err := ledger.Audit(p.ledger.Memory, store.NewMemory(), c.w.first, kv.App{}, func(_, _ uint64) error { return nil })
	if err != nil {
		c.w.failf("the ledger of %s fails its audit: %w", p.name, err)
	}
}

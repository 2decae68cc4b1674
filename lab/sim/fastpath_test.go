package sim

import (
	"slices"
	"testing"

	"github.com/quorate-net/quorate/consensus/zyzzyva"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/ledger/kv"
	"github.com/quorate-net/quorate/node/replica/message"
)

const tagViewState, tagFetched, tagResponse = 4, 8, 19

// puppet plays A, the first primary of four, whose own replica is cut off.
type puppet struct {
	*script
	// prepares has those that the others have sent to A in view 0.
	prepares map[sig.Hash][]vote.Share
	// serves is A's answer to a fetch, if it has one.
	serves *request.Batch
}

func newPuppet(t *testing.T) *puppet {
	a := &puppet{script: &script{t: t}, prepares: map[sig.Hash][]vote.Share{}}
	a.prepare(zyzzyva.Protocol, []int{4})
	a.w.corrupt(a.procs("A"), nil, nil)
	a.boot()
	a.w.net.tap = func(from, to *process, f *frame) {
		if v, signed := f.vote(); signed && from.name != "A" {
			a.overhear(v, to)
		}
		if f.kind == "fetch" && to.name == "A" && a.serves != nil {
			instanceAndRound := handmade{0, 1}
			a.send(from.name, tagFetched, instanceAndRound, a.serves)
		}
	}
	return a
}

// cutOff lets only the heartbeats of A's own replica through, so that its links seem healthy.
func (a *puppet) cutOff() {
	notHeartbeat := func(f *frame) bool { return f.kind != "heartbeat" }
	a.w.net.blocks = append(a.w.net.blocks, &block{from: []string{"A"}, only: notHeartbeat}, &block{to: []string{"A"}, only: notHeartbeat})
}

// overhear keeps the prepares of view 0. In later views, A gives the primary the votes that the others do.
func (a *puppet) overhear(v vote.Vote, to *process) {
	isVote := v.Kind == vote.Prepare || v.Kind == vote.CheckCommit
	toPrimary := v.View > 0 && to == a.w.procs[a.w.first.Committee.Primary(0, v.View)]
	switch {
	case v.View == 0 && v.Kind == vote.Prepare && to.name == "A":
		a.prepares[v.Digest] = append(a.prepares[v.Digest], v.Share)
	case toPrimary && isVote, v.Kind == vote.Failure:
		a.send(to.name, tagVote, a.signAs(0, v.Statement))
	case toPrimary && v.Kind == vote.Response:
		a.send(to.name, tagResponse, a.signAs(0, v.Statement))
	}
}

func (a *puppet) send(to string, tag byte, parts ...codec.Encodable) {
	body := handmade{tag}
	for _, part := range parts {
		body = append(body, codec.Encode(part)...)
	}
	w := a.w
	w.after(0, func() {
		f := w.net.decode(w.decoders[0], codec.Encode(message.EngineMessage{Message: body}))
		for _, p := range a.procs(to) {
			p.receive(w.process("A"), f)
		}
	})
}

// propose sends a batch that adds 1 to the key.
func (a *puppet) propose(to, key string) (vote.Vote, *request.Batch) {
	c := a.w.clients[1]
	req := c.sign(c.body(kv.Txn{Then: []kv.Op{kv.Add(key, 1)}}))
	c.begin(req)
	batch := request.NewBatch(start.UnixMilli(), []*request.Request{req})
	proposal := a.signAs(0, vote.Statement{Kind: vote.Prepare, Round: 1, Digest: batch.Digest})
	a.send(to, tagProposal, proposal, batch)
	return proposal, batch
}

// sendViewState reports the certificates and the prepares, and no commit.
func (a *puppet) sendViewState(to string, view uint64, certs []*vote.Certificate, prepares ...vote.Statement) {
	var certified []vote.Statement
	for _, cert := range certs {
		certified = append(certified, cert.Statement)
	}
	var held, prepared codec.Writer
	vote.WriteOptional(&held, nil)
	codec.WriteList(&held, certs, (*vote.Certificate).Encode)
	codec.WriteList(&prepared, prepares, vote.Statement.Encode)
	summary := slices.Concat(summaryOf(0, certified...), prepared.Data())
	signed := a.signAs(0, vote.Statement{Kind: vote.ViewState, View: view, Digest: sig.Sum("quorate/1/view-state", summary)})
	a.send(to, tagViewState, signed, handmade(held.Data()), handmade(prepared.Data()))
}

// This is the first attack of "Revisiting Fast Practical Byzantine Fault Tolerance". It forks the
// ledger if any certificate beats the prepares of a later view, as in the published view change.
func TestAnOldCertificateDoesNotUndoAFastCommit(t *testing.T) {
	a := newPuppet(t)

	// In view 0, A gets a certificate for x and shows it to nobody. D has prepared y.
	a.cutOff()
	a.play("drop prepare,proposal containing v0", "drop view-state from C")
	x, batchOfX := a.propose("B,C", "x")
	y, _ := a.propose("D", "y")
	a.play("skip 10ms")
	hidden := &vote.Certificate{Statement: x.Statement, Shares: append([]vote.Share{x.Share}, a.prepares[x.Digest][:2]...)}

	// A and D report y, so view 1 takes it. All four respond. Only B learns that, and commits.
	a.play("drop prepare,response to C,D", "drop certificate,status from B", "drop heartbeat from B containing h1")
	a.sendViewState("B", 1, nil, y.Statement)
	a.play("await B committed 1")
	a.requireOfB("in view 1, committed 1, executed 1 y=1")

	// View 2 starts from C's and D's prepares for y, and from the certificate for x.
	a.play("undrop", "drop all from B", "drop all to B", "drop prepare,proposal containing v1")
	a.cutOff()
	a.sendViewState("C", 2, []*vote.Certificate{hidden})
	a.serves = batchOfX
	a.play("await C committed 1")
	if got := describe(a.w.process("C")); got != "in view 2, committed 1, executed 1 y=1" {
		t.Errorf("C is %s", got)
	}
}

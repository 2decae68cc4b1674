package replica

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/kv"
	"github.com/quorate-net/quorate/ledger/store"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/membership/fixture"
	"github.com/quorate-net/quorate/node/links"
	"github.com/quorate-net/quorate/node/replica/message"
	"github.com/quorate-net/quorate/node/votelog"
	"github.com/quorate-net/quorate/p2p"
)

// rig is one replica, D, and a ledger on which the test makes up what its peers have
// committed. Its client's rate is 10. Tests of whole networks are in package sim.
type rig struct {
	*Replica
	t       *testing.T
	genesis *membership.Genesis
	source  *ledger.Ledger
	past    []ledger.Sealed
	nonce   uint64
	// sent has the frames for peers, and answer the bytes for clients.
	sent    []sentFrame
	answer  int
	traffic map[peer.ID]p2p.Traffic
	dropped map[sig.Hash]error
	// connected says whether every client has a session.
	connected bool
}

type sentFrame struct {
	to    peer.ID
	frame []byte
}

var (
	today = time.Unix(1_700_000_000, 0)
	peerA = fixture.Member("A").PeerID
	peerB = fixture.Member("B").PeerID
	peerC = fixture.Member("C").PeerID
)

func (r *rig) Send(to peer.ID, _ Lane, frame []byte) { r.sent = append(r.sent, sentFrame{to, frame}) }
func (r *rig) Answer(_ rpc.Client, frame []byte)     { r.answer += len(frame) }
func (*rig) Work(job consensus.Job)                  { job()() }
func (*rig) Publish([]byte)                          {}
func (r *rig) Traffic(member peer.ID) p2p.Traffic    { return r.traffic[member] }
func (r *rig) Connected(rpc.Client) bool             { return r.connected }
func (*rig) Committed(*ledger.Block)                 {}
func (r *rig) Dropped(id sig.Hash, why error)        { r.dropped[id] = why }

// count returns how many messages were sent whose description starts with the text.
func (r *rig) count(prefix string) (n int) {
	for _, s := range r.sent {
		m, err := r.Decoder().Decode(s.frame)
		fixture.Must(r.t, err)
		if strings.HasPrefix(m.String(), prefix) {
			n++
		}
	}
	return n
}

func txns(t *testing.T, op kv.Op, n int) [][]byte {
	txn, err := kv.Encode(kv.Txn{Then: []kv.Op{op}})
	fixture.Must(t, err)
	return slices.Repeat([][]byte{txn}, n)
}

// puts returns the transactions of so many blocks.
func puts(t *testing.T, blocks int) [][][]byte {
	return slices.Repeat([][][]byte{txns(t, kv.Put("k", nil), 1)}, blocks)
}

// newRig gives the peers a past of a block a second.
func newRig(t *testing.T, blocks ...[][]byte) *rig {
	r := newRigUnder(t, "poe")
	for i, content := range blocks {
		at := today.Add(time.Duration(i-len(blocks)) * time.Second)
		r.commitAt(at, r.request(at.Add(time.Minute), content...))
	}
	return r
}

func newRigUnder(t *testing.T, protocol string) *rig {
	g := fixture.Genesis(protocol, 4)
	g.Accounts[0].Rate = 10
	r, epoch := &rig{t: t, genesis: g, dropped: map[sig.Hash]error{}}, g.FirstEpoch(new(sig.Checker))
	var err error
	r.source, err = ledger.Open(store.NewMemory(), ledger.NewLineage(epoch), kv.App{})
	fixture.Must(t, err)
	r.Replica, err = Open(Config{
		Lineage: ledger.NewLineage(epoch), Self: fixture.Member("D").PeerID, App: kv.App{}, Store: store.NewMemory(), Votes: votelog.MemDir{},
		Key: func(sig.PublicKey) (sig.PrivateKey, bool) { return fixture.Key("validator", "D"), true }, Host: r, Timeout: time.Second, Unique: 1,
	})
	fixture.Must(t, err)
	return r
}

func (r *rig) request(expiry time.Time, txns ...[]byte) *request.Request {
	r.nonce++
	return fixture.Request(r.t, r.epoch.Network, r.nonce, expiry.UnixMilli(), txns...)
}

func (r *rig) put() *request.Request { return r.request(today.Add(time.Minute), puts(r.t, 1)[0]...) }

func (r *rig) action(member string, action membership.Action) *request.Request {
	r.nonce++
	req, err := request.Sign(r.epoch.Network, fixture.Key("account", member), request.Body{
		Nonce: request.NewNonce(request.Session{}, r.nonce), Flags: request.Governance,
		Expiry: today.Add(time.Hour).UnixMilli(), Txns: [][]byte{codec.Encode(action)},
	})
	fixture.Must(r.t, err)
	return req
}

// commitAt adds a block to the peers' past.
func (r *rig) commitAt(at time.Time, requests ...*request.Request) {
	b, err := r.source.Execute(r.source.Tip().Round+1, 0, request.NewBatch(at.UnixMilli(), requests))
	fixture.Must(r.t, err)
	cert := fixture.Certify(r.source.Epoch(), vote.Statement{Kind: vote.CheckCommit, Round: b.Round, Digest: b.Hash})
	fixture.Must(r.t, r.source.Commit(cert, func(*ledger.Block) {}))
	sealed, _, err := r.source.Block(b.Height)
	fixture.Must(r.t, err)
	r.past = append(r.past, sealed)
}

// pass ends the peers' epoch with a change.
func (r *rig) pass(change membership.Change) {
	propose := membership.Action{Verb: membership.Propose, Change: change, Open: time.Hour}
	r.commitAt(today, r.action("A", propose), r.action("B", propose), r.action("C", propose))
}

func (r *rig) stepAt(now time.Time) {
	r.t.Helper()
	_, err := r.Step(now)
	fixture.Must(r.t, err)
}

func (r *rig) hearAll(now time.Time, m message.Heartbeat) {
	for _, from := range []peer.ID{peerA, peerB, peerC} {
		// Without an echo, the replica would take its links for long, and wait longer.
		m.Report = &links.Report{Echo: r.links.ReportFor(now, &r.peers.Get(from).Link).Stamp}
		r.Receive(now, from, m)
	}
}

func (r *rig) catchUpAt(t *testing.T, now time.Time) {
	r.stepAt(now)
	r.Receive(now, peerA, message.Blocks{Height: uint64(len(r.past)), Blocks: r.past})
	if r.ledger.Committed().Height != uint64(len(r.past)) {
		t.Fatal("the blocks were not taken")
	}
}

package client

import (
	"slices"
	"testing"
	"time"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/textfile"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/kv"
	"github.com/quorate-net/quorate/ledger/store"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/membership/fixture"
)

// testNetwork is a ledger for which the test signs as all validators.
type testNetwork struct {
	*ledger.Ledger
	*network
	t       testing.TB
	genesis *membership.Genesis
	nonce   uint64
}

func newTestNetwork(t testing.TB, genesis *membership.Genesis) *testNetwork {
	n := &testNetwork{t: t, genesis: genesis, network: networkOf(t, genesis)}
	var err error
	n.Ledger, err = ledger.Open(store.NewMemory(), n.lineage, kv.App{})
	fixture.Must(t, err)
	return n
}

func (n *testNetwork) genesisJSON() []byte {
	data, err := textfile.FormatJSON(n.genesis)
	fixture.Must(n.t, err)
	return data
}

func (n *testNetwork) put(key string) []byte {
	txn, err := kv.Encode(Txn{Then: []Op{Put(key, []byte("value"))}})
	fixture.Must(n.t, err)
	return txn
}

func (n *testNetwork) request(txns ...[]byte) *request.Request {
	n.nonce++
	return fixture.Request(n.t, n.id, n.nonce, 1, txns...)
}

func (n *testNetwork) action(member string, action membership.Action) *request.Request {
	n.nonce++
	body := request.Body{Nonce: request.NewNonce(request.Session{}, n.nonce), Flags: request.Governance, Expiry: 1, Txns: [][]byte{codec.Encode(action)}}
	req, err := request.Sign(n.id, fixture.Key("account", member), body)
	fixture.Must(n.t, err)
	return req
}

func (n *testNetwork) commit(requests ...*request.Request) *ledger.Block {
	b, err := n.Execute(n.Tip().Round+1, 0, request.NewBatch(0, requests))
	fixture.Must(n.t, err)
	epoch := n.Epoch()
	cert := fixture.Certify(epoch, vote.Statement{Kind: vote.CheckCommit, Round: b.Round, Digest: b.Hash})
	if epoch.Committee.Aggregates {
		for i, share := range cert.Shares {
			key := fixture.Key("validator", epoch.Validators[share.Signer].Name)
			cert.Shares[i] = epoch.Committee.SignPartial(key, share.Signer, cert.Statement).Claim().Share
		}
		cert = *epoch.Committee.Aggregate(cert.Statement, cert.Shares...)
	}
	fixture.Must(n.t, n.Commit(cert, func(*ledger.Block) {}))
	return b
}

func (n *testNetwork) endEpoch(req *request.Request) {
	if !n.commit(req).EndsEpoch() {
		n.t.Fatal("the change did not pass")
	}
}

func (n *testNetwork) pass(change membership.Change) {
	propose, validators := membership.Action{Verb: membership.Propose, Change: change, Open: time.Hour}, n.Epoch().Validators
	for _, m := range validators[1:n.Epoch().Needed()] {
		n.commit(n.action(m.Name, propose))
	}
	n.endEpoch(n.action(validators[0].Name, propose))
}

func (n *testNetwork) changeAccount(rate int) {
	n.pass(membership.Change{Kind: membership.SetAccount, Account: membership.Account{Name: "shop", Key: fixture.Key("account", "shop").Public(), Rate: rate}})
}

func (n *testNetwork) addValidator(name string) {
	m := fixture.Member(name)
	m.Role = membership.Joining
	n.pass(membership.Change{Kind: membership.AddMember, Member: m})
	n.endEpoch(n.action(name, membership.Action{Verb: membership.Ready, Number: 1}))
}

// prove returns the receipt that a quorum's votes give for a transaction of a request.
func (n *testNetwork) prove(b *ledger.Block, req *request.Request, kind vote.Kind, index int) *Receipt {
	record := b.Records[slices.Index(b.Requests.Requests, req)]
	r, collector := &Receipt{network: n.network, index: index}, ledger.NewCollector(req)
	cert := fixture.Certify(n.Epoch(), vote.Statement{Kind: kind, Round: b.Round, Digest: b.Hash})
	for _, share := range cert.Shares {
		var err error
		r.proven, err = collector.Add(n.Epoch().Committee, b.Outcome(record), vote.Vote{Statement: cert.Statement, Share: share})
		fixture.Must(n.t, err)
	}
	return r
}

// receipt commits a put, and proves it.
func (n *testNetwork) receipt(kind vote.Kind) *Receipt {
	req := n.request(n.put("key"))
	return n.prove(n.commit(req), req, kind, 0)
}

func (n *testNetwork) marshal(r *Receipt) []byte {
	data, err := r.MarshalJSON()
	fixture.Must(n.t, err)
	return data
}

// verified returns the receipt's file, which must verify.
func (n *testNetwork) verified(r *Receipt) []byte {
	n.t.Helper()
	data := n.marshal(r)
	_, err := Verify(data, n.genesisJSON())
	fixture.Must(n.t, err)
	return data
}

func networkOf(t testing.TB, genesis *membership.Genesis) *network {
	n, err := newNetwork(genesis)
	fixture.Must(t, err)
	return n
}

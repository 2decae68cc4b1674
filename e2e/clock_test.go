package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/quorate-net/quorate/client"
	"github.com/quorate-net/quorate/home"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/kv"
	"github.com/quorate-net/quorate/ledger/store/disk"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/membership/fixture"
)

// commitTomorrow gives each node of a new network the first block that they would
// have committed with all their clocks a day ahead.
func (c *cluster) commitTomorrow() {
	genesis, err := membership.ReadGenesis(c.path("genesis.json"))
	fixture.Must(c.t, err)
	epoch, tomorrow := genesis.FirstEpoch(new(sig.Checker)), time.Now().Add(24*time.Hour).UnixMilli()
	keyOf := func(p *process, name string) sig.PrivateKey {
		key, err := home.Dir(c.path(p.name)).Key(name)
		fixture.Must(c.t, err)
		return key
	}
	req, err := request.Sign(epoch.Network, keyOf(c.nodes[0], home.AccountKey), request.Body{Expiry: tomorrow, Txns: [][]byte{nil}})
	fixture.Must(c.t, err)
	for _, p := range c.nodes {
		db, err := disk.Open(c.path(p.name, home.LedgerDir))
		fixture.Must(c.t, err)
		l, err := ledger.Open(db, ledger.NewLineage(epoch), kv.App{})
		fixture.Must(c.t, err)
		b, err := l.Execute(1, 0, request.NewBatch(tomorrow, []*request.Request{req}))
		fixture.Must(c.t, err)
		cert := vote.Certificate{Statement: vote.Statement{Kind: vote.CheckCommit, Round: 1, Digest: b.Hash}}
		for seat, signer := range c.nodes {
			cert.Shares = append(cert.Shares, epoch.Committee.Sign(keyOf(signer, home.ValidatorKey), seat, cert.Statement).Share)
		}
		fixture.Must(c.t, l.Commit(cert, func(*ledger.Block) {}))
		fixture.Must(c.t, db.Close())
	}
}

func TestWritesWorkWhileTheLedgersTimeIsAhead(t *testing.T) {
	t.Parallel()
	c := found(t, "poe", 4, loopback)
	c.commitTomorrow()
	start := func(p *process) {
		p.start("--genesis", "genesis.json", "--peer", c.nodes[0].addr, "--accept-lost-votes")
	}
	// This client opens before a quorum can tell it the time.
	start(c.nodes[0])
	c.nodes[0].awaitHeight(1)
	early := c.nodes[0].client()
	for _, p := range c.nodes[1:] {
		start(p)
	}
	for _, p := range c.nodes {
		p.awaitLinks()
	}
	const increment = `{"then": [{"op": "add", "key": "n", "delta": 1}]}`
	for range 2 {
		_, _, err := c.nodes[1].call(t.Context(), http.MethodPost, "/v1/txn", increment, "once")
		fixture.Must(t, err)
	}
	c.write("increment.json", increment)
	c.run("txn", "increment.json", "--home", "org2")
	add := client.Txn{Then: []client.Op{client.Add("n", 1)}}
	if _, _, err := early.Txn(t.Context(), add); !strings.Contains(fmt.Sprint(err), "expired") {
		t.Fatalf("a request that expires today gives %v", err)
	}
	outcome, _, err := early.Txn(t.Context(), add)
	if err != nil || string(outcome.Results[0].Value) != "3" {
		t.Errorf("the third increment gives %+v, error %v", outcome, err)
	}
	contains(t, c.run("doctor", "--home", "org1"), "the ledger's time is 2", "a block was committed while the validators' clocks were fast")
}

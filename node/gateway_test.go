package node_test

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/quorate-net/quorate/client"
	"github.com/quorate-net/quorate/client/gateway"
	"github.com/quorate-net/quorate/home"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/membership/fixture"
)

// withAccount starts a cluster that has an account with the rights, and returns the home of that account.
func withAccount(t *testing.T, protocol string, rights membership.Account) (*cluster, home.Dir) {
	dir := home.Dir(filepath.Join(t.TempDir(), "shop"))
	card, err := dir.CreateClient("shop", "", nil)
	fixture.Must(t, err)
	rights.Name, rights.Key = card.Name, card.Key
	genesis := fixture.Genesis(protocol, 0)
	genesis.Accounts = append(genesis.Accounts, rights)
	c := newClusterOn(t, 4, genesis)
	fixture.Must(t, dir.SetGenesisOnce(c.genesis))
	return c, dir
}

// startGateway runs one from a copy of a home, and returns the number by which to call it.
func (c *cluster) startGateway(original home.Dir) int {
	dir := home.Dir(c.t.TempDir())
	fixture.Must(c.t, os.CopyFS(string(dir), os.DirFS(string(original))))
	o := gateway.Options{Home: dir, Config: home.Config{API: "127.0.0.1:0"}, Peers: c.nodes[0].Addrs(), Log: slog.New(slog.DiscardHandler)}
	g, err := gateway.Start(c.t.Context(), o)
	fixture.Must(c.t, err)
	ctx, stop := context.WithCancel(context.Background())
	stopped := make(chan error)
	go func() { stopped <- g.Run(ctx) }()
	c.t.Cleanup(func() {
		stop()
		fixture.Must(c.t, <-stopped)
	})
	c.homes = append(c.homes, dir)
	return len(c.homes) - 1
}

func (c *cluster) isGateway(server int) bool { return server >= len(c.nodes) }

var everyKey = membership.Account{Write: []string{""}}

func onBothServers(t *testing.T, test func(t *testing.T, c *cluster, server int)) {
	t.Run("node", func(t *testing.T) { test(t, newCluster(t, 4), 1) })
	t.Run("gateway", func(t *testing.T) {
		c, dir := withAccount(t, "poe", everyKey)
		test(t, c, c.startGateway(dir))
	})
}

func (c *cluster) awaitAnswer(server int, path string, status int, part string) {
	fixture.Await(c.t, func() error {
		if r := c.call(server, "GET", path, ""); r.status != status || !strings.Contains(r.body, part) {
			return fmt.Errorf("got %d %s", r.status, r.body)
		}
		return nil
	})
}

func TestOneIdempotencyKeyOnTwoGatewaysExecutesOnce(t *testing.T) {
	for _, protocol := range []string{"poe", "pbft", "rcc"} {
		t.Run(protocol, func(t *testing.T) {
			const add, key = `{"then": [{"op": "add", "key": "n", "delta": 1}]}`, "Idempotency-Key: order 17"
			c, dir := withAccount(t, protocol, everyKey)
			gateways := []int{c.startGateway(dir), c.startGateway(dir)}
			var callers sync.WaitGroup
			answers := make([]response, 8)
			for i := range answers {
				callers.Go(func() { answers[i] = c.call(gateways[i%2], "POST", "/v1/txn", add, key) })
			}
			callers.Wait()
			for _, answer := range answers {
				answer.expect(200, answers[0].body, `"value":"1"`)
			}
			c.call(gateways[1], "PUT", "/v1/kv/n", "other", key).expect(400, "idempotency_key_reused")
			c.call(gateways[1], "POST", "/v1/txn", add).expect(200, `"value":"2"`)
		})
	}
}

func TestAGatewayKeepsToItsAccountsRights(t *testing.T) {
	c, dir := withAccount(t, "poe", membership.Account{Write: []string{"orders/"}, Read: []string{"prices/"}})
	g := c.startGateway(dir)
	c.call(0, "PUT", "/v1/kv/prices/tea", "3").expect(200)
	secret := c.call(0, "PUT", "/v1/kv/secret", "hidden").expect(200).fields()
	c.call(g, "PUT", "/v1/kv/orders/1", "tea").expect(200)
	for _, call := range []string{
		"PUT /v1/kv/prices/tea", "DELETE /v1/kv/prices/tea", "DELETE /v1/kv?prefix=order", "GET /v1/kv/secret", "GET /v1/kv/secret?height=2",
		"GET /v1/kv?prefix=s", "GET /v1/kv?prefix=s&height=2", "GET /v1/history/secret", "GET /v1/watch?prefix=s",
	} {
		method, path, _ := strings.Cut(call, " ")
		c.call(g, method, path, "").expect(403, `"code":"forbidden"`)
	}
	c.call(g, "POST", "/v1/txn", `{"if": [{"key": "secret", "exists": true}]}`).expect(403)
	for _, path := range []string{"/v1/kv", "/v1/kv?height=3"} {
		if body := c.call(g, "GET", path, "").expect(200, "orders/1", "prices/tea").body; strings.Contains(body, "secret") {
			t.Errorf("%s shows %s", path, body)
		}
	}
	expectEvents(t, c.watchOn(g, "?from=1"), "prices/tea", "orders/1")
	c.call(g, "GET", "/v1/requests/"+secret.Request, "").expect(200, `"status":"unknown"`)
	c.call(g, "GET", "/v1/requests/"+secret.Request+"/receipt", "").expect(404)
}

func TestAGatewaySaysWhyItIsNotReady(t *testing.T) {
	c, dir := withAccount(t, "poe", everyKey)
	stranger := home.Dir(filepath.Join(t.TempDir(), "stranger"))
	_, err := stranger.CreateClient("stranger", "", nil)
	fixture.Must(t, err)
	fixture.Must(t, stranger.SetGenesisOnce(c.genesis))
	unapproved := c.startGateway(stranger)
	c.awaitAnswer(unapproved, "/readyz", 503, "quorate account add")
	c.call(unapproved, "PUT", "/v1/kv/k", "").expect(403, "quorate account add")

	g := c.startGateway(dir)
	c.awaitAnswer(g, "/metrics", 200, "quorate_gateway_ready 1")
	watch := c.watchOn(g, "")
	c.stop(2)
	c.stop(3)
	c.awaitAnswer(g, "/readyz", 503, "fewer than 3 of the 4 validators")
	for line := ""; !strings.Contains(line, "not_ready"); {
		line, err = watch.ReadString('\n')
		fixture.Must(t, err)
	}
	c.start(2)
	c.awaitAnswer(g, "/readyz", 200, "ready")
	c.call(g, "PUT", "/v1/kv/k", "").expect(200)
}

func TestANodeThatHasMissedARequestDoesNotCallItUnknown(t *testing.T) {
	c := newCluster(t, 4)
	c.stop(3)
	id := c.call(1, "PUT", "/v1/kv/k", "").expect(200).fields().Request
	c.start(3)
	c.call(3, "GET", "/v1/requests/"+id, "").expect(200, "committed")
}

func (c *cluster) verify(receipt string) *client.Receipt {
	c.t.Helper()
	genesis, err := os.ReadFile(c.homes[0].Path(home.GenesisFile))
	fixture.Must(c.t, err)
	verified, err := client.Verify([]byte(receipt), genesis)
	fixture.Must(c.t, err)
	return verified
}

func TestEachCallerGetsTheReceiptOfItsOwnWrite(t *testing.T) {
	onBothServers(t, func(t *testing.T, c *cluster, server int) {
		var callers sync.WaitGroup
		writes := make([]response, 24)
		for i := range writes {
			callers.Go(func() { writes[i] = c.call(server, "PUT", fmt.Sprint("/v1/kv/", i), "v") })
		}
		callers.Wait()
		c.stop(3)
		for i, write := range writes {
			where := write.expect(200).fields()
			path := fmt.Sprintf("/v1/requests/%s/receipt", where.Request)
			asked := []int{server, 2}[i%2]
			receipt := c.verify(c.call(asked, "GET", fmt.Sprint(path, "?index=", where.Index), "").expect(200).body)
			txn, outcome, err := receipt.Decode()
			fixture.Must(t, err)
			if op := txn.Then[0]; op.Name() != "put" || op.Key() != fmt.Sprint(i) || string(op.Value()) != "v" || !outcome.Succeeded || receipt.Height() != where.Height {
				t.Errorf("write %d has the receipt of %+v in block %d", i, txn, receipt.Height())
			}
			c.call(server, "GET", path+"?index=99", "").expect(404)
			if where.Index > 0 {
				c.call(server, "GET", path, "").expect(400, "pass the index")
			}
		}
		c.call(server, "GET", "/v1/requests/"+strings.Repeat("0", 64)+"/receipt", "").expect(404, "unknown")
	})
}

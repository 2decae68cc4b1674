package e2e

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/quorate-net/quorate/client"
	"github.com/quorate-net/quorate/consensus/protocols"
	"github.com/quorate-net/quorate/membership/fixture"
)

// lose kills nodes, and takes their disks and their places in the cluster.
func (c *cluster) lose(lost ...*process) {
	for _, p := range lost {
		p.signal(syscall.SIGKILL)
	}
	for _, p := range lost {
		p.wait()
		fixture.Must(c.t, os.RemoveAll(p.path(p.name, "data")))
	}
	c.nodes = slices.DeleteFunc(slices.Clone(c.nodes), func(p *process) bool { return slices.Contains(lost, p) })
}

// recoverOn makes a successor genesis with all of the cluster's nodes, and returns the last block that it keeps.
func (c *cluster) recoverOn(p *process, file string) (height uint64) {
	c.t.Helper()
	args := []string{"recover", "--json", "--timeout", "500ms", "--home", p.name, "--out", file}
	for _, member := range c.nodes {
		args = append(args, c.path(member.name, "member.json"))
	}
	return parse[struct{ Height uint64 }](c.t, c.run(args...)).Height
}

// recoverOnTheFurthest follows the manual: it asks each survivor how far it has got.
func (c *cluster) recoverOnTheFurthest(survivors []*process, file string) {
	c.t.Helper()
	furthest, most := survivors[0], uint64(0)
	for _, p := range survivors {
		if height := c.recoverOn(p, p.name+"."+file); height > most {
			furthest, most = p, height
		}
	}
	c.recoverOn(furthest, file)
}

func (c *cluster) startUnder(genesis string) {
	c.t.Helper()
	for _, p := range c.nodes {
		p.start("--genesis", genesis, "--peer", c.nodes[0].addr)
	}
	for _, p := range c.nodes {
		p.awaitLinks()
	}
}

// writeUntil has callers write keys of their own until a fault, and returns those that were acknowledged.
func writeUntil(t *testing.T, db *client.Client, fault func()) (acknowledged []string) {
	ctx, cancel := context.WithCancel(t.Context())
	var mu sync.Mutex
	var callers sync.WaitGroup
	for caller := range 8 {
		callers.Go(func() {
			for i := 0; ; i++ {
				key := fmt.Sprintf("paid/%d/%d", caller, i)
				if _, err := db.Put(ctx, key, nil); err != nil {
					return
				}
				mu.Lock()
				acknowledged = append(acknowledged, key)
				mu.Unlock()
			}
		})
	}
	fixture.Await(t, func() error {
		mu.Lock()
		defer mu.Unlock()
		if len(acknowledged) < 100 {
			return errors.New("too few writes")
		}
		return nil
	})
	fault()
	cancel()
	callers.Wait()
	return acknowledged
}

func (p *process) requireKeys(keys []string) {
	p.t.Helper()
	held := p.get("/v1/kv?prefix=paid/&limit=10000")
	for _, key := range keys {
		if !strings.Contains(held, `"`+key+`"`) {
			p.t.Fatalf("%s was acknowledged, and %s lacks it", key, p.name)
		}
	}
}

// watch opens a stream of events. An empty id starts afresh.
func (p *process) watch(query, lastID string) (status int, events io.ReadCloser) {
	p.t.Helper()
	req, err := http.NewRequestWithContext(p.t.Context(), http.MethodGet, "http://"+p.api+"/v1/watch?"+query, nil)
	fixture.Must(p.t, err)
	req.Header.Set("Authorization", "Bearer "+p.token)
	if lastID != "" {
		req.Header.Set("Last-Event-ID", lastID)
	}
	resp, err := transport.RoundTrip(req)
	fixture.Must(p.t, err)
	p.t.Cleanup(func() { _ = resp.Body.Close() })
	return resp.StatusCode, resp.Body
}

func (p *process) requireWatchRefused(query, lastID, code string) {
	p.t.Helper()
	status, body := p.watch(query, lastID)
	if status != http.StatusGone {
		p.t.Fatalf("a watch of %s after %q got %d", query, lastID, status)
	}
	contains(p.t, readAll(body), code)
}

func readAll(r io.Reader) string {
	data, _ := io.ReadAll(r)
	return string(data)
}

func TestSurvivorsGoOnUnderASuccessorGenesis(t *testing.T) {
	t.Parallel()
	someProtocols(t, func(t *testing.T, protocol string) {
		c := found(t, protocol, 4, loopback).startAll()
		c.account("shop", c.nodes[2], "--write", "")
		c.run("put", "price", "1", "--receipt", "old.json", "--home", "shop")
		c.run("member", "remove", "org3", "--home", "org2")
		db := c.open("shop")
		watchEnded := make(chan error, 1)
		go func() {
			for _, err := range db.Watch(t.Context(), "never/", 1) {
				watchEnded <- err
			}
		}()
		acknowledged := writeUntil(t, db, func() { c.lose(c.nodes[:2]...) })

		survivors := c.nodes
		c.fails("stop the node first", "recover", "--home", "org2", "org2/member.json")
		for _, p := range survivors {
			p.kill()
		}
		c.fails("must be a member", "recover", "--home", "org2", "org3/member.json")
		joiner := c.newcomer("new0")
		c.newcomer("new1")
		c.recoverOnTheFurthest(survivors, "successor.json")
		c.startUnder("successor.json")

		joiner.requireKeys(acknowledged)
		if err := <-watchEnded; !errors.Is(err, client.ErrSuperseded) {
			t.Errorf("the old client's watch ended with %v", err)
		}
		c.fails("successor genesis", "get", "price", "--home", "shop")
		joiner.requireWatchRefused("", "3-1", "superseded")

		c.write("shop/genesis.json", c.read("successor.json"))
		c.run("put", "price", "2", "--receipt", "new.json", "--home", "shop")
		contains(t, c.run("history", "price", "--json", "--home", "shop"), `"value":"1"`, `"value":"2"`)
		contains(t, c.run("proposal", "list", "--home", "new0"), "No proposal is open")
		c.run("verify", "old.json", "--genesis", "genesis.json")
		c.fails("is for network", "verify", "new.json", "--genesis", "genesis.json")

		// A second recovery, now with one survivor, still knows the receipts of both earlier networks.
		c.agree()
		c.lose(survivors[0], survivors[1], c.named("new1"))
		joiner.stop()
		c.recoverOn(joiner, "third.json")
		c.startUnder("third.json")
		for _, receipt := range []string{"old.json", "new.json"} {
			contains(t, c.run("verify", receipt, "--home", joiner.name, "--strict"), "confirm it")
			c.expectValidInPython(receipt, joiner.name+"/genesis.json", true)
		}
		joiner.stop()
		contains(t, c.run("audit", "--home", joiner.name), "valid")
	})
}

func TestASurvivorThatHoldsMoreRefusesTheSuccessor(t *testing.T) {
	t.Parallel()
	c := found(t, protocols.Default, 4, loopback).startAll()
	behind, ahead := c.nodes[2], c.nodes[3]
	c.run("put", "early", "1", "--home", "org0")
	behind.awaitHeight(1)
	behind.stop()
	c.fails("still commits", "recover", "--home", behind.name, behind.name+"/member.json")
	c.run("put", "paid/late", "1", "--receipt", "late.json", "--home", "org0")
	c.lose(c.nodes[:2]...)
	ahead.kill()

	c.recoverOn(behind, "short.json")
	c.run("recover", "--check", "short.json", "--home", behind.name)
	c.fails("holds more than the successor genesis keeps", "recover", "--check", "short.json", "--home", ahead.name)
	c.write("org3/genesis.json", c.read("short.json"))
	c.fails("holds more than the successor genesis keeps", "start", "--home", ahead.name, "--genesis", "short.json")
	c.fails("did not keep", "verify", "late.json", "--genesis", "short.json")
	c.expectValidInPython("late.json", "short.json", false)
	c.write("edited.json", strings.Replace(c.read("short.json"), `"name": "org2"`, `"name": "other"`, 1))
	c.fails("not as quorate recover wrote it", "start", "--home", behind.name, "--genesis", "edited.json")

	key := c.read("org3/validator.key")
	c.write("org3/validator.key", c.read("org2/validator.key"))
	c.fails("cannot be replayed", "recover", "--home", ahead.name, "org3/member.json")
	c.write("org3/validator.key", key)
	c.recoverOn(ahead, "whole.json")
	c.recoverOn(ahead, "again.json")
	if c.read("whole.json") == c.read("again.json") {
		t.Error("two recoveries give one network id")
	}
	c.startUnder("whole.json")
	behind.requireKeys([]string{"paid/late"})
	// A service file may still name the old genesis.
	behind.stop()
	behind.start("--genesis", "genesis.json")
	behind.awaitRole("validator")
}

func TestAnObserverVotesAfterARecoveryOnlyIfItIsPromoted(t *testing.T) {
	t.Parallel()
	c := found(t, protocols.Default, 1, loopback).startAll()
	founder, observer := c.nodes[0], c.newcomer("watcher")
	c.pass("member", "add", "watcher/member.json", "--observer")
	observer.join(founder)
	observer.awaitRole("observer")
	observer.put("paid/1", "1")
	observer.kill()
	c.lose(founder)
	c.fails("at least one validator", "recover", "--home", "watcher", "watcher/member.json")
	contains(t, c.run("recover", "--home", "watcher", "--promote", "watcher", "watcher/member.json"), "validator")
	c.startUnder("successor.json")
	observer.requireKeys([]string{"paid/1"})
}

func TestARegionGoesOnWithoutALostOne(t *testing.T) {
	t.Parallel()
	c := foundRegions(t, "geobft", loopback, "east", "west").startAll()
	acknowledged := writeUntil(t, c.named("west0").client(), func() { c.lose(c.nodes[:4]...) })
	for _, p := range c.nodes {
		p.kill()
	}
	c.recoverOnTheFurthest(c.nodes, "successor.json")
	c.startUnder("successor.json")
	c.nodes[3].requireKeys(acknowledged)
	c.run("put", "after", "1", "--home", "west1")
}

func TestAWholeNetworkComesBackFromTheBackupOfAKilledNode(t *testing.T) {
	t.Parallel()
	someProtocols(t, func(t *testing.T, protocol string) {
		// With one of four down, each write has been signed by all of the other three.
		c := found(t, protocol, 4, loopback).startAll()
		source := c.nodes[1]
		c.run("put", "first", "1", "--home", "org0")
		contains(t, c.run("backup", "live.backup", "--json", "--home", source.name), `"current": true`)
		c.nodes[3].awaitHeight(1)
		c.nodes[3].stop()
		acknowledged := writeUntil(t, source.client(), func() { source.kill() })
		c.fails("behind the network", "backup", "none.backup", "--strict", "--timeout", "500ms", "--home", "org3")
		out, warning, err := c.try("backup", "dead.backup", "--timeout", "500ms", "--home", source.name)
		fixture.Must(t, err)
		contains(t, out+warning, "It reaches block", "Warning: the backup may be behind")

		all := c.nodes
		c.lose(all...)
		c.nodes = all
		c.run("restore", "dead.backup", "--home", "org0")
		c.run("restore", "live.backup", "--home", "org2")
		kept := c.recoverOn(all[0], "successor.json")
		c.startUnder("successor.json")
		for _, p := range c.nodes {
			p.awaitRole("validator")
			p.requireKeys(acknowledged)
		}
		source.requireWatchRefused(fmt.Sprint("from=", kept+50), "", "beyond_the_ledger")
		c.fails("has not got that far", "watch", "--from", fmt.Sprint(kept+50), "--home", source.name)
	})
}

func TestABackupShowsAsCommittedAllThatItsNodeAnswered(t *testing.T) {
	t.Parallel()
	c := found(t, protocols.Default, 4, loopback).startAll()
	p := c.nodes[1]
	var answer string
	for i := range 5 {
		var err error
		_, answer, err = p.call(t.Context(), http.MethodPut, fmt.Sprint("/v1/kv/paid/", i), "1", "")
		fixture.Must(t, err)
	}
	for _, p := range c.nodes {
		p.kill()
	}
	type reach struct{ Height, Unconfirmed uint64 }
	got := parse[reach](t, c.run("backup", "b", "--json", "--home", p.name))
	if want := parse[reach](t, answer); got != want {
		t.Errorf("the backup has %+v, and the node answered %+v", got, want)
	}
}

func TestRestoreAndAuditOnSmallVolumes(t *testing.T) {
	t.Parallel()
	requireRoot(t, "unshare")
	p := found(t, protocols.Default, 1, loopback).startAll().nodes[0]
	p.write("big", strings.Repeat("x", 1<<20))
	p.run("put", "big", "--file", "big", "--home", p.name)
	p.run("backup", "b", "--home", p.name)
	p.stop()
	onVolume := func(size, commands string) (string, error) {
		script := `rm -r org0/data; mkdir -p org0/data/ledger tmp; mount -t tmpfs -o size=64k none tmp; export TMPDIR=$PWD/tmp; ` +
			`mount -t tmpfs -o size=` + size + ` none org0/data/ledger; mkdir org0/data/ledger/lost+found; ` + commands
		out, errs, err := p.exec("unshare", "--mount", "sh", "-ec", script, program())
		return out + errs, err
	}
	out, err := onVolume("64m", `$0 restore b --home org0; $0 audit --home org0; ! $0 restore b --home org0; $0 doctor --home org0 || true`)
	fixture.Must(t, err)
	contains(t, out, "Restored", "valid: ", "never overwritten", "disk that is nearly full")
	out, _ = onVolume("512k", `$0 restore b --home org0`)
	contains(t, out, "says nothing against the backup", "no space left")
	out, _ = onVolume("64m", `$0 restore b --home org0; mount -o remount,ro org0/data/ledger; $0 audit --home org0`)
	contains(t, out, "says nothing against the ledger")
}

package e2e

import (
	"fmt"
	"net"
	"os/exec"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/quorate-net/quorate/client"
	"github.com/quorate-net/quorate/lab/bench"
	"github.com/quorate-net/quorate/membership/fixture"
	"github.com/quorate-net/quorate/testnet"
)

func (s shell) manifest() testnet.Network {
	return parse[testnet.Network](s.t, s.read(".testnet", "testnet.json"))
}

func upTestnet(t *testing.T, flags ...string) shell {
	s := newShell(t)
	t.Cleanup(func() { _, _, _ = s.try("testnet", "down") })
	s.run(append([]string{"testnet", "up", "--detach"}, flags...)...)
	return s
}

func TestTestnetLifeCycle(t *testing.T) {
	s := upTestnet(t)
	first := s.manifest().Nodes[0]
	if status := parse[client.Status](t, s.run("status", "--json")); status.Primary != first.Name || len(status.Peers) != 3 {
		t.Errorf("got %+v", status)
	}
	s.run("put", "k", "one", "--receipt", "receipt.json")
	s.run("testnet", "kill", first.Name)
	if pid := s.manifest().Nodes[0].PID; pid != 0 {
		t.Errorf("a killed node has pid %d", pid)
	}
	contains(t, s.run("testnet", "status"), "stopped", "ready")
	s.run("put", "k", "two", "--home", ".testnet/node2")
	s.run("testnet", "stop", "node1")
	s.fails("3 of 4 validators must be up", "get", "k", "--timeout", "1s")
	s.run("testnet", "down")
	s.fails("cannot reach any node", "get", "k")
	contains(t, s.run("verify", "receipt.json", "--genesis", ".testnet/genesis.json"), "valid", `"value":"one"`)
	s.write("forged.json", strings.Replace(s.read("receipt.json"), `"one"`, `"two"`, 1))
	s.fails("not valid", "verify", "forged.json", "--genesis", ".testnet/genesis.json")

	s.fails("network of 4 nodes", "testnet", "up", "--nodes", "7")
	blocker, err := new(net.ListenConfig).Listen(t.Context(), "tcp", strings.TrimPrefix(first.API, "http://"))
	fixture.Must(t, err)
	s.fails("address already in use", "testnet", "up", "--detach")
	fixture.Must(t, blocker.Close())
	if out := s.run("testnet", "status"); strings.Count(out, "stopped") != 4 {
		t.Errorf("a failed start left nodes running:\n%s", out)
	}
	s.run("testnet", "up", "--detach")
	contains(t, s.run("history", "k"), "client\tput one", "node2\tput two")
	if r := parse[bench.Result](t, s.run("bench", "--duration", "1s", "--records", "1000", "--callers", "8", "--ops-per-txn", "10", "--json")); r.Ops == 0 || r.Errors != 0 {
		t.Errorf("bench gave %+v", r)
	}
}

func TestForegroundTestnetStopsOnInterrupt(t *testing.T) {
	s := newShell(t)
	cmd := s.command(program(), "testnet", "up", "--nodes", "1")
	out, err := cmd.StdoutPipe()
	fixture.Must(t, err)
	fixture.Must(t, cmd.Start())
	t.Cleanup(func() { _, _, _ = s.try("testnet", "down") })
	_, err = out.Read(make([]byte, 1))
	fixture.Must(t, err)
	s.run("put", "k", "v")
	fixture.Must(t, cmd.Process.Signal(syscall.SIGINT))
	fixture.Must(t, cmd.Wait())
	contains(t, s.run("testnet", "status"), "stopped")
}

func transfer(from, to string, above, amount int) string {
	return fmt.Sprintf(`{"if": [{"key": %q, "greater": %d}], "then": [{"op": "add", "key": %[1]q, "delta": %[3]d}, {"op": "add", "key": %[4]q, "delta": %[5]d}]}`,
		from, above, -amount, to, amount)
}

// Example IV.1 and Figure 6 of the RCC paper.
func TestTransfersDependOnTheirOrder(t *testing.T) {
	s := upTestnet(t)
	s.write("t1.json", transfer("alice", "bob", 500, 200))
	s.write("t2.json", transfer("bob", "eve", 400, 300))
	curl := func(node int, path string, args ...string) string {
		n := s.manifest().Nodes[node]
		token, err := n.Token()
		fixture.Must(t, err)
		out, why, err := s.exec(append([]string{"curl", "-sSf", "-H", "Authorization: Bearer " + token, n.API + path}, args...)...)
		if err != nil {
			t.Fatal(why)
		}
		return out
	}
	ways := map[string]struct {
		put func(key, value string)
		txn func(file string)
		get func(key string) string
	}{
		"quorate": {
			func(key, value string) { s.run("put", key, value) },
			func(file string) { s.run("txn", file) },
			func(key string) string { return strings.TrimSuffix(s.run("get", key), "\n") },
		},
		"curl": {
			func(key, value string) { curl(1, "/v1/kv/"+key, "-X", "PUT", "-d", value) },
			func(file string) { curl(2, "/v1/txn", "-d", "@"+file) },
			func(key string) string { return curl(3, "/v1/kv/"+key) },
		},
	}
	for name, way := range ways {
		if _, err := exec.LookPath("curl"); err != nil && name == "curl" {
			t.Log("curl is not installed")
			continue
		}
		for want, order := range map[string][]string{"600 200 400": {"t1.json", "t2.json"}, "600 500 100": {"t2.json", "t1.json"}} {
			way.put("alice", "800")
			way.put("bob", "300")
			way.put("eve", "100")
			way.txn(order[0])
			way.txn(order[1])
			if got := way.get("alice") + " " + way.get("bob") + " " + way.get("eve"); got != want {
				t.Errorf("%s, %v: the balances are %s, want %s", name, order, got, want)
			}
		}
	}
}

func TestDataCommands(t *testing.T) {
	s := upTestnet(t, "--nodes", "1")
	s.write("binary", "\xff\x00\n")
	s.run("put", "a/1", "--file", "binary")
	s.run("put", "a/2\x1b[2J\nfake", "--", "-5")
	s.run("put", "b", "")
	s.run("delete", "b")
	if got := s.run("get", "a/1", "--raw"); got != s.read("binary") {
		t.Errorf("got %q", got)
	}
	if got, want := s.run("scan"), `a/1	"\xff\x00\n"`+"\n"+`"a/2\x1b[2J\nfake"	-5`+"\n"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
	type list struct {
		Items []map[string]any
		Next  string
	}
	if page := parse[list](t, s.run("scan", "a/", "--limit", "1", "--json")); len(page.Items) != 1 || !strings.HasPrefix(page.Next, "a/2") {
		t.Errorf("got %+v", page)
	}
	if len(parse[list](t, s.run("scan", "z", "--json")).Items) != 0 || len(parse[list](t, s.run("history", "b", "--json")).Items) != 2 {
		t.Error("wrong number of items")
	}
	s.write("bad.json", `{"then": [{"op": "add", "key": "a/1", "delta": 1}]}`)
	for want, args := range map[string][]string{
		"not found":           {"get", "b"},
		"key is empty":        {"put", "", "v"},
		"either a VALUE":      {"put", "k"},
		"put -- before":       {"put", "k", "-5"},
		"cannot save":         {"put", "k", "v", "--receipt", "no/such/dir"},
		"not a decimal":       {"txn", "bad.json"},
		"no such file":        {"txn", "none.json"},
		"not a Quorate home":  {"get", "k", "--home", "nowhere"},
		"client's home":       {"start", "--home", ".testnet/client"},
		"never overwritten":   {"init", "--name", "x", "--home", ".testnet/client"},
		"valid member file":   {"genesis", "bad.json"},
		"used twice":          {"genesis", ".testnet/node0/member.json", ".testnet/node0/member.json"},
		"with other content":  {"genesis", "--out", "bad.json", ".testnet/node0/member.json"},
		"unknown protocol":    {"testnet", "up", "--dir", "other", "--protocol", "raft"},
		"neither empty":       {"testnet", "up", "--dir", "."},
		"the nodes are node0": {"testnet", "kill", "node9"},
		"unknown command":     {"testnet", "sideways"},
	} {
		s.fails(want, args...)
	}
	s.fails("not found", "get", "k")
}

func TestEveryCommandHasHelpWithAnExample(t *testing.T) {
	s, listed := newShell(t), regexp.MustCompile(`(?m)^  ([a-z]+)  +[A-Z]`)
	var visit func(path ...string) int
	visit = func(path ...string) (count int) {
		help := s.run(append(path, "--help")...)
		contains(t, help, "Examples:")
		for _, m := range listed.FindAllStringSubmatch(help, -1) {
			if m[1] != "help" && m[1] != "completion" {
				count += 1 + visit(append(path[:len(path):len(path)], m[1])...)
			}
		}
		return count
	}
	if count := visit(); count < 20 {
		t.Errorf("found only %d commands", count)
	}
}

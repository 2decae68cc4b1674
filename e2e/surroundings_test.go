package e2e

import (
	"bufio"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/client"
	"github.com/quorate-net/quorate/consensus/protocols"
	"github.com/quorate-net/quorate/membership/fixture"
)

func requireTools(t *testing.T, tools ...string) {
	for _, tool := range tools {
		if _, err := exec.LookPath(tool); err != nil {
			t.Skip("needs ", tool)
		}
	}
}

func requireRoot(t *testing.T, tools ...string) {
	if os.Geteuid() != 0 {
		t.Skip("needs root")
	}
	requireTools(t, tools...)
}

func (p *process) put(key, value string) {
	p.t.Helper()
	status, answer, err := p.call(p.t.Context(), http.MethodPut, "/v1/kv/"+key, value, "")
	if status != http.StatusOK {
		p.t.Fatalf("a write through %s got %d %s %v", p.name, status, answer, err)
	}
}

// dial opens a connection to the API, and sends a GET unless the path is empty.
func (p *process) dial(path string) net.Conn {
	p.t.Helper()
	conn, err := new(net.Dialer).DialContext(p.t.Context(), "tcp", p.api)
	fixture.Must(p.t, err)
	p.t.Cleanup(func() { _ = conn.Close() })
	if path != "" {
		fmt.Fprintf(conn, "GET %s HTTP/1.1\r\nHost: node\r\nAuthorization: Bearer %s\r\n\r\n", path, p.token)
	}
	return conn
}

func hasTrouble(troubles []rpc.Trouble, code rpc.TroubleCode) bool {
	return slices.ContainsFunc(troubles, func(t rpc.Trouble) bool { return t.Code == code })
}

func TestLeakedConnectionsLeaveStorageItsFiles(t *testing.T) {
	t.Parallel()
	requireTools(t, "prlimit")
	const files = 200
	p := found(t, protocols.Default, 1, loopback).nodes[0]
	p.startUnder([]string{"prlimit", fmt.Sprint("--nofile=", files)}, "--genesis", "genesis.json")
	p.awaitLinks()
	peerPort := regexp.MustCompile(`tcp/(\d+)`).FindStringSubmatch(p.addr)[1]
	for range files {
		_, err := bufio.NewReader(p.dial("/healthz")).ReadString('\n')
		fixture.Must(t, err)
		p.dial("")
		conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", "127.0.0.1:"+peerPort)
		fixture.Must(t, err)
		t.Cleanup(func() { _ = conn.Close() })
	}
	transport.CloseIdleConnections()
	// These fill a segment of the vote log, so the node must open new files.
	for i := range 12 {
		p.put(fmt.Sprint("big", i), strings.Repeat("x", 1<<20))
	}
	p.stop()
}

func (p *process) peakMiB() int {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.cmd.Process.Pid))
	if err != nil {
		p.t.Skip("needs /proc")
	}
	kib, _ := strconv.Atoi(string(regexp.MustCompile(`VmHWM:\s+(\d+)`).FindSubmatch(status)[1]))
	return kib >> 10
}

func TestSlowWatchersOfLargeValuesTakeBoundedMemory(t *testing.T) {
	p := found(t, protocols.Default, 1, loopback).startAll().nodes[0]
	for range 250 {
		conn := p.dial("/v1/watch?prefix=big")
		_ = conn.(*net.TCPConn).SetReadBuffer(4 << 10)
	}
	_, small := p.watch("prefix=small", "")
	for range 8 {
		p.put("big", strings.Repeat("x", 1_000_000))
	}
	p.put("small", "news")
	for lines := bufio.NewScanner(small); !strings.Contains(lines.Text(), "news"); {
		if !lines.Scan() {
			t.Fatal("the watcher of small values was dropped")
		}
	}
	if peak := p.peakMiB(); peak > 256 {
		t.Errorf("the node took %d MiB", peak)
	}
}

func TestANodeOutlivesItsTerminalAndItsLogsReader(t *testing.T) {
	t.Parallel()
	c := found(t, protocols.Default, 4, loopback).startAll()
	p := c.nodes[1]
	p.stop()
	fixture.Must(t, syscall.Mkfifo(p.path("pipe"), 0o600))
	p.spawn("bash", "-c", `head -n 1 pipe >first & exec "$0" start --home org1 2>pipe`, program())
	p.awaitLinks()
	p.signal(syscall.SIGHUP)
	// The node logs the loss of this peer, and is then needed for a quorum.
	c.nodes[3].stop()
	p.await(func(s client.Status) bool { return s.Margin == 0 })
	c.nodes[2].put("after", "1")
	p.stop()
}

func TestARollingRestartLeavesNoOutcomeUnknown(t *testing.T) {
	someProtocols(t, func(t *testing.T, protocol string) {
		c := found(t, protocol, 4, loopback).startAll()
		for _, p := range c.nodes {
			var written atomic.Int64
			var callers sync.WaitGroup
			for range 8 {
				callers.Go(func() { p.writeUntilRefused(&written) })
			}
			_, events := p.watch("prefix=never", "")
			fixture.Await(t, func() error {
				if written.Load() < 50 {
					return errors.New("too few writes")
				}
				return nil
			})
			p.stop()
			callers.Wait()
			contains(t, readAll(events), "event: error", "stopping")
			p.start()
			for _, p := range c.nodes {
				p.awaitLinks()
			}
		}
	})
}

// writeUntilRefused allows only one kind of failure: a refused connection, on which nothing was sent.
func (p *process) writeUntilRefused(written *atomic.Int64) {
	for {
		status, _, err := p.call(p.t.Context(), http.MethodPut, "/v1/kv/key", "1", "")
		if status == http.StatusOK {
			written.Add(1)
			continue
		}
		if !errors.Is(err, syscall.ECONNREFUSED) {
			p.t.Errorf("a write through %s ended with %d, %v", p.name, status, err)
		}
		return
	}
}

func TestCommandsUnderSudoLeaveTheNodeItsFiles(t *testing.T) {
	t.Parallel()
	requireRoot(t, "setpriv")
	c := found(t, protocols.Default, 4, loopback)
	p, asNobody := c.nodes[2], []string{"setpriv", "--reuid=65534", "--regid=65534", "--clear-groups"}
	shell := func(script string) {
		_, errs, err := c.exec("sh", "-ec", script, program())
		if err != nil {
			t.Fatal(errs)
		}
	}
	shell(`chmod 755 . .. "$(dirname "$0")"; chown -R 65534:65534 org2`)
	for _, other := range c.nodes {
		if other == p {
			p.startUnder(asNobody, "--genesis", "genesis.json", "--peer", c.nodes[0].addr)
		} else {
			other.join(c.nodes[0])
		}
	}
	p.awaitLinks()
	rotate := func(epoch uint64, meanwhile string) {
		c.run("member", "new-keys", "--home", p.name)
		shell(meanwhile)
		for _, voter := range []string{"org0", "org1", "org3"} {
			c.run("member", "rotate", "org2/member.next.json", "--home", voter)
		}
		p.await(func(s client.Status) bool { return s.Epoch == epoch })
	}
	rotate(1, "cp org2/member.json first.json")
	p.awaitRole("validator")
	c.fails("an old card of org2", "member", "rotate", "first.json", "--home", "org0")

	// Files that root has made by other means are named, and mending them needs no restart.
	rotate(2, "chown root org2/*.next")
	p.await(func(s client.Status) bool { return strings.Contains(s.Reason, "no permission") })
	c.nodes[0].await(func(s client.Status) bool { return strings.Contains(s.Diagnosis, "org2 cannot read some of its files") })
	shell("chown -R 65534 org2")
	p.awaitRole("validator")
	p.put("rotated", "1")

	p.stop()
	shell("chown root org2/data/votes/*.log")
	c.fails("has no permission", "doctor", "--home", p.name)
	p.startUnder(asNobody)
	p.wait()
	contains(t, p.log(), "sudo chown -RH")
}

func TestNothingIsAcknowledgedIntoStorageThatIsGone(t *testing.T) {
	t.Parallel()
	for _, gone := range []string{"data", "data/ledger", "data/votes"} {
		p := found(t, protocols.Default, 1, loopback).startAll().nodes[0]
		p.put("before", "1")
		fixture.Must(t, os.Rename(p.path(p.name, gone), p.path("elsewhere")))
		if status, _, _ := p.call(t.Context(), http.MethodPut, "/v1/kv/after", "1", ""); status == http.StatusOK {
			t.Fatalf("a write was acknowledged without %s", gone)
		}
		p.wait()
		contains(t, p.log(), "removed, replaced or unmounted")
		fixture.Must(t, os.Rename(p.path("elsewhere"), p.path(p.name, gone)))
		p.start()
		contains(t, p.get("/v1/kv/before"), "1")
	}
}

func TestAHomeThatRunsTwiceIsNamed(t *testing.T) {
	t.Parallel() // it mostly waits
	c := found(t, protocols.Default, 4, loopback).startAll()
	original, twin := c.nodes[2], c.initNode("twin", loopback(t))
	original.stop()
	_, errs, err := c.exec("sh", "-ec", "mv twin/config.toml .; rm -r twin; cp -r org2 twin; mv config.toml twin")
	if err != nil {
		t.Fatal(errs)
	}
	twin.token = original.token
	twin.start()
	original.start()
	for _, p := range []*process{original, twin} {
		p.await(func(s client.Status) bool { return hasTrouble(s.Troubles, rpc.RunsTwice) && !s.Ready })
	}
	c.nodes[1].await(func(s client.Status) bool { return strings.Contains(s.Diagnosis, "org2 runs twice") })
	c.nodes[1].put("bystander", "1")
	twin.stop()
	original.awaitRole("validator")
}

func TestANodeWhoseDiskHangsSaysSo(t *testing.T) {
	t.Parallel() // it mostly waits
	requireRoot(t, "strace")
	c := found(t, protocols.Default, 4, loopback).startAll()
	p := c.nodes[3]
	tracer := &process{shell: c.shell, name: "strace"}
	tracer.spawn("strace", "-f", "-e", "trace=fsync", "-e", "inject=fsync:delay_enter=600s", "-o", "/dev/null", "-p", fmt.Sprint(p.cmd.Process.Pid))
	t.Cleanup(tracer.kill)
	p.await(func(s client.Status) bool {
		c.nodes[0].put("key", "1")
		return !s.Ready && strings.Contains(s.Reason, "stalled")
	})
	c.nodes[0].await(func(s client.Status) bool { return strings.Contains(s.Diagnosis, "org3 has a slow disk") })
	tracer.kill()
	p.awaitLinks()
}

func TestAHomeServesANewNetworkAfterItsOldOneIsAbandoned(t *testing.T) {
	t.Parallel()
	c := found(t, protocols.Default, 4, loopback).startAll()
	c.nodes[0].put("old", "1")
	args := []string{"genesis", "--name", "second", "--out", "second.json"}
	for _, p := range c.nodes {
		p.stop()
		args = append(args, p.name+"/member.json")
	}
	c.run(args...)
	c.fails("to abandon the old network remove org0/genesis.json and org0/data", "start", "--home", "org0", "--genesis", "second.json")
	for _, p := range c.nodes {
		fixture.Must(t, errors.Join(os.Remove(p.path(p.name, "genesis.json")), os.RemoveAll(p.path(p.name, "data"))))
	}
	c.startUnder("second.json")
	c.nodes[0].put("new", "1")
}

func TestAWatcherOfANodeThatIsCutOffIsTold(t *testing.T) {
	t.Parallel() // it mostly waits
	c := found(t, protocols.Default, 4, loopback).startAll()
	_, events := c.nodes[3].watch("", "")
	for _, p := range c.nodes[:3] {
		p.signal(syscall.SIGSTOP)
	}
	contains(t, readAll(events), "event: error", "not_ready", "no quorum")
}

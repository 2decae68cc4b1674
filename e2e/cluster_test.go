package e2e

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/quorate-net/quorate/client"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/membership/fixture"
	"github.com/quorate-net/quorate/testnet/netns"
	"github.com/quorate-net/quorate/testnet/ports"
)

// cluster is a network made by hand, with init, genesis and start.
type cluster struct {
	shell
	nodes []*process
}

type process struct {
	shell
	name, api, addr, token string
	host                   netns.Host
	// cmd is nil while the process is not running, and exited closes when it ends.
	cmd    *exec.Cmd
	exited chan struct{}
}

func loopback(testing.TB) netns.Host { return netns.Host{IP: "127.0.0.1"} }

func (s shell) initNode(name string, host netns.Host, flags ...string) *process {
	free, err := ports.Free(2)
	fixture.Must(s.t, err)
	p := &process{shell: s, name: name, host: host, api: fmt.Sprintf("%s:%d", host.IP, free[0])}
	listen := fmt.Sprintf("/ip4/%s/tcp/%d", host.IP, free[1])
	out := s.run(append([]string{"init", "--json", "--home", name, "--name", name, "--listen", listen, "--api", p.api}, flags...)...)
	p.addr, p.token = parse[membership.Card](s.t, out).Addrs[0], strings.TrimSpace(s.read(name, "api.token"))
	s.t.Cleanup(p.end)
	return p
}

// end kills the process, and shows its log if the test has failed.
func (p *process) end() {
	p.kill()
	if p.t.Failed() {
		log := p.log()
		p.t.Logf("the log of %s ends:\n%s", p.name, log[max(0, len(log)-3000):])
	}
}

// found makes the homes and the genesis, and starts nothing.
func found(t *testing.T, protocol string, n int, newHost func(testing.TB) netns.Host, flags ...string) *cluster {
	c := &cluster{shell: newShell(t)}
	for i := range n {
		c.nodes = append(c.nodes, c.initNode(fmt.Sprint("org", i), newHost(t), flags...))
	}
	return c.genesis(protocol)
}

// foundRegions does the same for four nodes in each region, named after it.
func foundRegions(t *testing.T, protocol string, newHost func(testing.TB) netns.Host, regions ...string) *cluster {
	return newShell(t).foundRegions(protocol, newHost, regions...)
}

func (s shell) foundRegions(protocol string, newHost func(testing.TB) netns.Host, regions ...string) *cluster {
	c := &cluster{shell: s}
	for _, region := range regions {
		for i := range 4 {
			c.nodes = append(c.nodes, c.initNode(fmt.Sprint(region, i), newHost(s.t), "--region", region))
		}
	}
	return c.genesis(protocol)
}

func (c *cluster) genesis(protocol string) *cluster {
	args := []string{"genesis", "--protocol", protocol, "--out", "genesis.json"}
	for _, p := range c.nodes {
		args = append(args, c.path(p.name, "member.json"))
	}
	c.run(args...)
	return c
}

// startAll tells each node only the first one's address.
func (c *cluster) startAll() *cluster {
	for _, p := range c.nodes {
		p.start("--genesis", "genesis.json", "--peer", c.nodes[0].addr)
	}
	for _, p := range c.nodes {
		p.awaitLinks()
	}
	return c
}

func (p *process) start(flags ...string) { p.startUnder(nil, flags...) }

// startUnder runs the node as the argument of another command.
func (p *process) startUnder(wrapper []string, flags ...string) {
	p.spawn(append(append(wrapper, p.program(), "start", "--home", p.name), flags...)...)
}

func (p *process) spawn(args ...string) {
	log, err := os.OpenFile(p.path(p.name+".log"), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	fixture.Must(p.t, err)
	defer log.Close()
	cmd := p.command(p.host.Wrap(args...)...)
	cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = log, log, &syscall.SysProcAttr{Setpgid: true}
	fixture.Must(p.t, cmd.Start())
	exited := make(chan struct{})
	p.cmd, p.exited = cmd, exited
	go func() {
		_ = cmd.Wait()
		close(exited)
	}()
}

func (p *process) signal(signal syscall.Signal) {
	select {
	case <-p.exited:
	default:
		if p.cmd != nil {
			_ = syscall.Kill(-p.cmd.Process.Pid, signal)
		}
	}
}

// wait returns the exit code.
func (p *process) wait() int {
	if p.cmd == nil {
		return 0
	}
	<-p.exited
	defer func() { p.cmd = nil }()
	return p.cmd.ProcessState.ExitCode()
}

func (p *process) kill() {
	p.signal(syscall.SIGKILL)
	p.wait()
}

func (p *process) stop() {
	p.t.Helper()
	p.signal(syscall.SIGTERM)
	if p.wait() != 0 {
		p.t.Errorf("%s did not stop cleanly", p.name)
	}
}

func (p *process) log() string {
	data, _ := os.ReadFile(p.path(p.name + ".log"))
	return string(data)
}

var transport = &http.Transport{MaxIdleConnsPerHost: 64}

// call returns an error for anything but an answer. It is safe on any goroutine.
func (p *process) call(ctx context.Context, method, path, body, idempotencyKey string) (status int, answer string, err error) {
	ctx, cancel := context.WithTimeout(ctx, 15*time.Second)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, method, "http://"+p.api+path, strings.NewReader(body))
	if err != nil {
		return 0, "", err
	}
	req.Header.Set("Authorization", "Bearer "+p.token)
	if idempotencyKey != "" {
		req.Header.Set("Idempotency-Key", idempotencyKey)
	}
	resp, err := transport.RoundTrip(req)
	if err != nil {
		return 0, "", err
	}
	defer resp.Body.Close()
	data, err := io.ReadAll(resp.Body)
	if err == nil && (resp.StatusCode >= 500 || resp.StatusCode == http.StatusTooManyRequests) {
		err = errors.New(string(data))
	}
	return resp.StatusCode, string(data), err
}

func (p *process) get(path string) (answer string) {
	p.t.Helper()
	fixture.Await(p.t, func() (err error) {
		select {
		case <-p.exited:
			p.t.Fatalf("%s has exited:\n%s", p.name, p.log())
		default:
		}
		_, answer, err = p.call(p.t.Context(), http.MethodGet, path, "", "")
		return err
	})
	return answer
}

func (p *process) status() client.Status { return parse[client.Status](p.t, p.get("/v1/status")) }

func (p *process) await(holds func(client.Status) bool) {
	p.t.Helper()
	fixture.Await(p.t, func() error {
		if s := p.status(); !holds(s) {
			return fmt.Errorf("%s is at %+v", p.name, s)
		}
		return nil
	})
}

func (p *process) awaitHeight(height uint64) {
	p.t.Helper()
	p.await(func(s client.Status) bool { return s.Height >= height })
}

// awaitLinks waits until the node is ready and connected to every other member.
func (p *process) awaitLinks() {
	p.t.Helper()
	p.await(func(s client.Status) bool {
		return s.Ready && !slices.ContainsFunc(s.Peers, func(p client.PeerStatus) bool { return !p.Connected })
	})
}

func (p *process) client() *client.Client {
	c, err := client.Open(p.t.Context(), p.path(p.name))
	fixture.Must(p.t, err)
	p.t.Cleanup(func() { _ = c.Close() })
	return c
}

func (c *cluster) named(name string) *process {
	for _, p := range c.nodes {
		if p.name == name {
			return p
		}
	}
	c.t.Fatalf("no node %q", name)
	return nil
}

// agree requires that all nodes reach one height with one hash. A hash covers
// the whole chain before it; a sample of blocks is compared too.
func (c *cluster) agree() (height uint64) {
	c.t.Helper()
	var pruned uint64
	fixture.Await(c.t, func() error {
		first := c.nodes[0].status()
		for _, p := range c.nodes {
			s := p.status()
			pruned = max(pruned, s.Pruned)
			if s.Height != first.Height || s.Hash != first.Hash {
				return fmt.Errorf("%s is at %d %s, and %s at %d %s", s.Name, s.Height, s.Hash, first.Name, first.Height, first.Hash)
			}
		}
		height = first.Height
		return nil
	})
	type block struct{ Hash string }
	for h := pruned + 1; h <= height; h += 1 + height/500 {
		want := parse[block](c.t, c.nodes[0].get(fmt.Sprint("/v1/blocks/", h)))
		for _, p := range c.nodes[1:] {
			if got := parse[block](c.t, p.get(fmt.Sprint("/v1/blocks/", h))); got != want || len(got.Hash) != 64 {
				c.t.Fatalf("block %d is %s at %s, and %s at %s", h, got.Hash, p.name, want.Hash, c.nodes[0].name)
			}
		}
	}
	return height
}

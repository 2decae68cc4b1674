package etcdclients

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
	"google.golang.org/grpc/grpclog"
)

var thorough = flag.Bool("thorough", false, "run the long tests too, and more seeds")

// bin is the directory of the built programs.
var bin string

func TestMain(m *testing.M) {
	// Clients would log each connection that a test cuts.
	grpclog.SetLoggerV2(grpclog.NewLoggerV2(io.Discard, io.Discard, os.Stderr))
	var err error
	bin, err = os.MkdirTemp("", "quorate-etcdclients-")
	if err == nil {
		defer os.RemoveAll(bin)
		err = build("../..", "./cmd/...")
	}
	if err != nil {
		panic(err)
	}
	m.Run()
}

func build(module, pattern string) error {
	out, err := exec.CommandContext(context.Background(), "go", "-C", module, "build", "-o", bin, pattern).CombinedOutput()
	if err != nil {
		return fmt.Errorf("%w: %s", err, out)
	}
	return nil
}

// buildEtcd builds the version that the comparison requires.
var buildEtcd = sync.OnceValue(func() error { return build("../compare", "./etcd") })

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func await(tb testing.TB, holds func() error) {
	tb.Helper()
	for deadline := time.Now().Add(90 * time.Second); ; time.Sleep(20 * time.Millisecond) {
		err := holds()
		if err == nil {
			return
		}
		if time.Now().After(deadline) {
			tb.Fatal(err)
		}
	}
}

func contains(tb testing.TB, text string, parts ...string) {
	tb.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			tb.Errorf("no %q in:\n%s", part, text)
		}
	}
}

var handedOut sync.Map

func freeAddress(tb testing.TB) string {
	// These ports lie below those that the system gives to outgoing connections, and those of testnets.
	for port := 12000 + os.Getpid()%4000; ; port++ {
		address := fmt.Sprint("127.0.0.1:", port)
		if _, taken := handedOut.LoadOrStore(address, true); taken {
			continue
		}
		if listener, err := new(net.ListenConfig).Listen(tb.Context(), "tcp", address); err == nil {
			must(tb, listener.Close())
			return address
		}
	}
}

// network is a testnet with a gateway.
type network struct {
	tb      testing.TB
	dir     string
	Client  string
	Etcd    string
	EtcdPID int `json:"etcd_pid"`
	Nodes   []struct{ Name, Home, Addr string }
}

func newNetwork(tb testing.TB, flags ...string) *network {
	n := &network{tb: tb, dir: tb.TempDir()}
	tb.Cleanup(func() { n.quorate("testnet", "down") })
	must(tb, json.Unmarshal([]byte(n.quorate(append([]string{"testnet", "up", "--etcd", "--detach", "--json"}, flags...)...)), n))
	return n
}

func (n *network) command(program string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(context.Background(), program, args...)
	cmd.Dir = n.dir
	cmd.Env = append(os.Environ(), "QUORATE_HOME=", "ETCDCTL_API=3", "no_proxy=*", "PATH="+bin+":"+os.Getenv("PATH"))
	return cmd
}

func (n *network) output(cmd *exec.Cmd) string {
	n.tb.Helper()
	out, err := cmd.CombinedOutput()
	if err != nil {
		n.tb.Fatalf("%s: %v\n%s", cmd, err, out)
	}
	return string(out)
}

func (n *network) quorate(args ...string) string {
	n.tb.Helper()
	return n.output(n.command(filepath.Join(bin, "quorate"), args...))
}

func (n *network) primary() string {
	var status struct{ Primary string }
	must(n.tb, json.Unmarshal([]byte(n.quorate("status", "--json")), &status))
	return status.Primary
}

// background starts a process that ends with the test at the latest, and returns what kills it.
func background(tb testing.TB, cmd *exec.Cmd) (kill func()) {
	must(tb, cmd.Start())
	kill = sync.OnceFunc(func() {
		_ = cmd.Process.Signal(syscall.SIGKILL)
		_ = cmd.Wait()
	})
	tb.Cleanup(kill)
	return kill
}

// gateway starts another one, and returns once it listens.
func (n *network) gateway(address, home string, flags ...string) (kill func()) {
	kill = background(n.tb, n.command(filepath.Join(bin, "quorate-etcd"), append([]string{"--home", home, "--listen", address}, flags...)...))
	await(n.tb, func() error {
		conn, err := new(net.Dialer).DialContext(n.tb.Context(), "tcp", address)
		if err != nil {
			return err
		}
		return conn.Close()
	})
	return kill
}

// account adds one with the rights, and returns its home.
func (n *network) account(name string, rights ...string) string {
	n.quorate("account", "init", "--home", name, "--name", name, "--genesis", ".testnet/genesis.json", "--peer", n.Nodes[0].Addr)
	n.setRights(name, rights...)
	return filepath.Join(n.dir, name)
}

func (n *network) setRights(name string, rights ...string) {
	for _, node := range n.Nodes[:3] {
		n.quorate(append([]string{"account", "add", name + "/account.json", "--home", node.Home}, rights...)...)
	}
}

func connect(tb testing.TB, endpoints ...string) *clientv3.Client {
	c, err := clientv3.New(clientv3.Config{Endpoints: endpoints, Logger: zap.NewNop()})
	must(tb, err)
	tb.Cleanup(func() { _ = c.Close() })
	return c
}

// startEtcd starts a real cluster, and returns its endpoints.
func startEtcd(tb testing.TB, members int) (endpoints []string) {
	must(tb, buildEtcd())
	var peers, founders []string
	for i := range members {
		endpoints, peers = append(endpoints, "http://"+freeAddress(tb)), append(peers, "http://"+freeAddress(tb))
		founders = append(founders, fmt.Sprintf("member%d=%s", i, peers[i]))
	}
	for i := range members {
		background(tb, exec.CommandContext(context.Background(), filepath.Join(bin, "etcd"), "--name", fmt.Sprint("member", i), "--data-dir", tb.TempDir(),
			"--listen-client-urls", endpoints[i], "--advertise-client-urls", endpoints[i],
			"--listen-peer-urls", peers[i], "--initial-advertise-peer-urls", peers[i], "--initial-cluster", strings.Join(founders, ",")))
	}
	c := connect(tb, endpoints...)
	await(tb, func() error {
		_, err := c.Get(tb.Context(), "ready")
		return err
	})
	return endpoints
}

func requireProgram(tb testing.TB, name string) string {
	path, err := exec.LookPath(name)
	if errors.Is(err, exec.ErrNotFound) {
		tb.Skipf("%s is not on the PATH", name)
	}
	must(tb, err)
	return path
}

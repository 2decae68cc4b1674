// Package netns gives tests private networks, made of Linux network namespaces. Nothing in
// them can reach the machine's own network. It is not an API for other programs.
package netns

import (
	"bytes"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"sync/atomic"
	"testing"
)

const (
	insideEnv = "QUORATE_TEST_NETNS"
	bridge    = "br0"
	// HubIP is the address of a test that runs Inside.
	HubIP = "10.77.0.1"
)

var made atomic.Int32

// Unavailable says why namespaces cannot be used here, or returns "".
func Unavailable() string {
	if os.Geteuid() != 0 {
		return "network namespaces need root"
	}
	for _, tool := range []string{"ip", "nft"} {
		if _, err := exec.LookPath(tool); err != nil {
			return "network namespaces need the " + tool + " command"
		}
	}
	if out, err := command("", "unshare", "--net", "nft", "add", "table", "ip", "probe").CombinedOutput(); err != nil {
		return fmt.Sprintf("this system refuses network namespaces or nftables: %s", out)
	}
	return ""
}

func command(namespace string, args ...string) *exec.Cmd {
	args = Host{Namespace: namespace}.Wrap(args...)
	return exec.Command(args[0], args[1:]...) //nolint:noctx // also runs in cleanups, after the test's context ends
}

func run(t testing.TB, namespace, line string) {
	t.Helper()
	if out, err := command(namespace, strings.Fields(line)...).CombinedOutput(); err != nil {
		t.Fatalf("%s: %v: %s", line, err, out)
	}
}

func create(t testing.TB) string {
	name := fmt.Sprintf("quorate-%d-%d", os.Getpid(), made.Add(1))
	run(t, "", "ip netns add "+name)
	t.Cleanup(func() { run(t, "", "ip netns delete "+name) })
	run(t, name, "ip link set lo up")
	return name
}

// Inside reports whether this is the copy of a top-level test that runs in a
// namespace of its own. If not, it runs that copy, and the caller must return.
func Inside(t *testing.T) bool {
	if os.Getenv(insideEnv) != "" {
		return true
	}
	if why := Unavailable(); why != "" {
		t.Skip(why)
	}
	hub := create(t)
	run(t, hub, "ip link add "+bridge+" type bridge")
	run(t, hub, "ip address add "+HubIP+"/24 dev "+bridge)
	run(t, hub, "ip link set "+bridge+" up")
	args := []string{os.Args[0], "-test.run=^" + t.Name() + "$", "-test.v=true"}
	flag.Visit(func(f *flag.Flag) {
		if !strings.HasPrefix(f.Name, "test.") || f.Name == "test.timeout" {
			args = append(args, "-"+f.Name+"="+f.Value.String())
		}
	})
	cmd := command(hub, args...)
	cmd.Env = append(os.Environ(), insideEnv+"=1")
	out, err := cmd.CombinedOutput()
	t.Logf("%s", out)
	if err != nil || !bytes.Contains(out, []byte("--- PASS: "+t.Name())) {
		t.Fatalf("the test failed in its namespace: %v", err)
	}
	return false
}

// Host is a machine on the private network. The zero Namespace is the test's own.
type Host struct {
	Namespace string
	IP        string
}

// NewHost adds a machine. The test must be Inside.
func NewHost(t testing.TB) Host {
	h := Host{Namespace: create(t)}
	n := made.Load() + 1
	h.IP = fmt.Sprintf("10.77.0.%d", n)
	run(t, "", fmt.Sprintf("ip link add veth%d type veth peer name eth0 netns %s", n, h.Namespace))
	run(t, "", fmt.Sprintf("ip link set veth%d master %s up", n, bridge))
	run(t, h.Namespace, "ip address add "+h.IP+"/24 dev eth0")
	run(t, h.Namespace, "ip link set eth0 up")
	run(t, h.Namespace, "nft add table ip faults")
	run(t, h.Namespace, "nft add chain ip faults input { type filter hook input priority 0 ; }")
	return h
}

// NewHostBehindNAT adds a machine on a network of its own, behind a router that lets in only answers. With
// randomPorts the router picks a new port for each destination, which defeats hole punching.
func NewHostBehindNAT(t testing.TB, randomPorts bool) Host {
	router, h := NewHost(t), Host{Namespace: create(t)}
	network := fmt.Sprintf("192.168.%d", made.Load())
	h.IP = network + ".2"
	masquerade := "masquerade"
	if randomPorts {
		masquerade += " fully-random"
	}
	router.Run(t,
		"ip link add lan type veth peer name eth0 netns "+h.Namespace,
		"ip address add "+network+".1/24 dev lan",
		"ip link set lan up",
		"nft add rule ip faults input iifname eth0 drop",
		"nft add chain ip faults nat { type nat hook postrouting priority 100 ; }",
		"nft add rule ip faults nat oifname eth0 "+masquerade,
	)
	if out, err := command(router.Namespace, "sh", "-c", "echo 1 >/proc/sys/net/ipv4/ip_forward").CombinedOutput(); err != nil {
		t.Fatalf("turning on forwarding: %v: %s", err, out)
	}
	h.Run(t, "ip address add "+h.IP+"/24 dev eth0", "ip link set eth0 up", "ip route add default via "+network+".1")
	return h
}

// Run runs commands on the host, each split at its spaces.
func (h Host) Run(t testing.TB, lines ...string) {
	t.Helper()
	for _, line := range lines {
		run(t, h.Namespace, line)
	}
}

// Wrap returns the command line that runs args on the host, in the same process.
func (h Host) Wrap(args ...string) []string {
	if h.Namespace == "" {
		return args
	}
	return append([]string{"ip", "netns", "exec", h.Namespace}, args...)
}

// DropFrom makes the host deaf to another.
func (h Host) DropFrom(t testing.TB, other Host) {
	run(t, h.Namespace, "nft add rule ip faults input ip saddr "+other.IP+" drop")
}

// Heal undoes DropFrom.
func (h Host) Heal(t testing.TB) { run(t, h.Namespace, "nft flush chain ip faults input") }

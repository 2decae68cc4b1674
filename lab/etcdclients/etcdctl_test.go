package etcdclients

import (
	"bufio"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"
)

func (n *network) etcdctlCommand(args ...string) *exec.Cmd {
	return n.command(requireProgram(n.tb, "etcdctl"), append([]string{"--endpoints", n.Etcd}, args...)...)
}

func (n *network) etcdctl(args ...string) string {
	n.tb.Helper()
	return n.output(n.etcdctlCommand(args...))
}

func (n *network) etcdctlFails(want string, args ...string) {
	n.tb.Helper()
	if out, err := n.etcdctlCommand(args...).CombinedOutput(); err == nil || !strings.Contains(string(out), want) {
		n.tb.Errorf("etcdctl %s: want a failure with %q, got %v\n%s", args, want, err, out)
	}
}

// running is an etcdctl that prints until it is stopped.
type running struct {
	*network
	cmd   *exec.Cmd
	lines *bufio.Scanner
}

func (n *network) startEtcdctl(args ...string) running {
	cmd := n.etcdctlCommand(args...)
	out, err := cmd.StdoutPipe()
	must(n.tb, err)
	background(n.tb, cmd)
	return running{n, cmd, bufio.NewScanner(out)}
}

func (r running) expect(prefixes ...string) {
	r.tb.Helper()
	for _, want := range prefixes {
		if !r.lines.Scan() || !strings.HasPrefix(r.lines.Text(), want) {
			r.tb.Fatalf("%s prints %q, want %q", r.cmd, r.lines.Text(), want)
		}
	}
}

func TestEtcdctl(t *testing.T) {
	t.Parallel()
	requireProgram(t, "etcdctl")
	n := newNetwork(t)
	n.etcdctl("put", "a/1", "one")
	n.quorate("put", "a/2", "native")
	contains(t, n.etcdctl("put", "a/1", "two", "--prev-kv"), "a/1\none\n")
	contains(t, n.etcdctl("get", "a/", "--prefix")+n.etcdctl("get", "a/1", "--rev", "2"), "a/1\ntwo\na/2\nnative\na/1\none\n")
	contains(t, n.quorate("get", "a/1")+n.quorate("history", "a/1"), "two\n", "put one", "put two")

	txn := n.etcdctlCommand("txn")
	txn.Stdin = strings.NewReader("value(\"a/1\") = \"two\"\n\nput a/3 three\n\nget a/1\n\n")
	contains(t, n.output(txn), "SUCCESS")
	watch := n.startEtcdctl("watch", "a/", "--prefix", "--rev", "5", "--prev-kv")
	contains(t, n.etcdctl("del", "a/2"), "1")
	watch.expect("PUT", "a/3", "three", "DELETE", "a/2", "native", "a/2")

	lease := strings.Fields(n.etcdctl("lease", "grant", "600"))[1]
	n.etcdctl("put", "leased", "x", "--lease", lease)
	contains(t, n.etcdctl("lease", "keep-alive", "--once", lease), "TTL(600)")
	contains(t, n.etcdctl("lease", "timetolive", lease, "--keys")+n.etcdctl("lease", "list"), "attached keys([leased])", "found 1 leases")
	n.etcdctl("lease", "revoke", lease)
	contains(t, n.quorate("history", "leased"), "deleted")

	contains(t, n.etcdctl("lock", "door", "echo", "inside"), "inside")
	first := n.startEtcdctl("elect", "chair", "ann")
	first.expect("chair/", "ann")
	second := n.startEtcdctl("elect", "chair", "bob")
	n.startEtcdctl("elect", "chair", "--listen").expect("chair/", "ann")
	must(t, first.cmd.Process.Signal(os.Interrupt))
	second.expect("chair/", "bob")

	n.etcdctl("compaction", "4")
	n.etcdctlFails("has been compacted", "get", "a/1", "--rev", "3")
	contains(t, n.etcdctl("endpoint", "health")+n.etcdctl("endpoint", "status")+n.etcdctl("member", "list")+n.etcdctl("alarm", "list"), "is healthy", "3.6.4", "http://"+n.Etcd)
	n.etcdctlFails("quorate backup", "snapshot", "save", "snapshot.db")
	n.etcdctlFails("quorate account add", "user", "list")
	n.etcdctlFails("quorate member remove", "member", "remove", "1")
}

// Its verdict rests on times, so it runs alone.
func TestEtcdctlCheckPerf(t *testing.T) {
	if !*thorough {
		t.Skip("it takes a minute; pass -thorough")
	}
	out := newNetwork(t).etcdctl("check", "perf")
	t.Log(out[strings.LastIndex(out, "%"):])
	contains(t, out, "\nPASS\n")
}

func TestMovingFromEtcdAsTheManualSays(t *testing.T) {
	t.Parallel()
	requireProgram(t, "etcdctl")
	old := startEtcd(t, 1)[0]
	source := connect(t, old)
	for _, key := range []string{"a", "/registry/b", "not text \xff"} {
		_, err := source.Put(t.Context(), key, "value of "+key)
		must(t, err)
	}
	page, err := os.ReadFile("../../docs/etcd.md")
	must(t, err)
	_, section, _ := strings.Cut(string(page), "## Moving from etcd")
	blocks := regexp.MustCompile("(?s)```sh\n(.*?)```").FindAllStringSubmatch(section, 2)

	n := newNetwork(t)
	shell := func(block []string) *exec.Cmd {
		cmd := n.command("bash", "-ec", block[1])
		cmd.Env = append(cmd.Env, "OLD="+old, "NEW="+n.Etcd)
		return cmd
	}
	if shell(blocks[1]).Run() == nil {
		t.Fatal("the check passes before anything is copied")
	}
	background(t, shell(blocks[0]))
	await(t, func() error { return shell(blocks[1]).Run() })
	_, err = source.Delete(t.Context(), "a")
	must(t, err)
	await(t, func() error { return shell(blocks[1]).Run() })
	contains(t, n.quorate("history", "a"), "put value of a", "deleted")
}

package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/quorate-net/quorate/client"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/membership/fixture"
)

// firstRelease is the commit of release 0.1.0.
const firstRelease = "3ea9c88"

// longestUpgradePause is the promise of docs/compatibility.md.
const longestUpgradePause = 3 * time.Second

// oldRelease is what the first release's source gives.
type oldRelease struct {
	// program and example are built from that source alone. rebuiltExample is the
	// example's old source with today's client.
	program, example, rebuiltExample string
}

func buildOldRelease(t *testing.T) oldRelease {
	s := newShell(t)
	root, err := filepath.Abs("..")
	fixture.Must(t, err)
	if _, problem, err := s.exec("git", "-C", root, "archive", "--output", s.path("source.tar"), firstRelease); err != nil {
		stop := t.Skipf
		if os.Getenv("CI") != "" {
			stop = t.Fatalf
		}
		stop("this checkout has no history to build release 0.1.0 from: %v %s", err, problem)
	}
	run := func(dir string, args ...string) {
		cmd := exec.CommandContext(t.Context(), args[0], args[1:]...)
		cmd.Dir = dir
		if out, err := cmd.CombinedOutput(); err != nil {
			t.Fatalf("%s: %v\n%s", args, err, out)
		}
	}
	run(s.dir, "tar", "-xf", "source.tar")
	run(s.dir, "go", "build", "-buildvcs=false", "-o", "bin/", "./cmd/quorate", "./examples/client")
	s.write("overlay.json", fmt.Sprintf(`{"Replace": {%q: %q}}`, filepath.Join(root, "examples/client/main.go"), s.path("examples/client/main.go")))
	run(root, "go", "build", "-overlay", s.path("overlay.json"), "-o", s.path("bin/rebuilt"), "./examples/client")
	return oldRelease{s.path("bin/quorate"), s.path("bin/client"), s.path("bin/rebuilt")}
}

// upgrading is a network that the old release has founded.
type upgrading struct {
	*cluster
	release oldRelease
	// old runs the old program in the cluster's directory.
	old      shell
	receipts []string
}

func foundWithOldRelease(t *testing.T, release oldRelease, protocol string) *upgrading {
	old := newShell(t)
	old.otherProgram = release.program
	regions := []string{"east"}
	if protocol == membership.Regional {
		regions = append(regions, "west")
	}
	c := old.foundRegions(protocol, loopback, regions...).startAll()
	c.run("put", "founded", "by 0.1.0", "--receipt", "founded.json", "--home", "east0")
	c.account("shop", c.nodes[0], "--write", "")
	c.account("reader", c.nodes[0], "--read", "founded")
	c.otherProgram = ""
	return &upgrading{cluster: c, release: release, old: old, receipts: []string{"founded.json"}}
}

// useBothClients has each release's program write, read and verify.
func (u *upgrading) useBothClients(stage string) {
	for name, s := range map[string]shell{"old": u.old, "new": u.shell} {
		key := stage + "-" + name
		s.run("put", key, stage, "--receipt", key+".json", "--home", "shop")
		contains(u.t, s.run("verify", key+".json", "--genesis", "genesis.json"), "valid")
		contains(u.t, s.run("history", key, "--home", "shop"), stage)
		contains(u.t, s.run("get", "founded", "--home", "reader"), "by 0.1.0")
		contains(u.t, s.run("member", "list", "--home", "shop"), "east3")
		u.receipts = append(u.receipts, key+".json")
	}
}

func (u *upgrading) replaceProgram(p *process) {
	p.stop()
	p.otherProgram = ""
	p.start()
	for _, each := range u.nodes {
		each.awaitLinks()
	}
}

// refuseWhileMixed runs when half of the nodes are old, so that neither release has a
// quorum by itself.
func (u *upgrading) refuseWhileMixed() {
	first, last := u.nodes[0], u.nodes[len(u.nodes)-1]
	u.fails(last.name+` ("0.1.0")`, "upgrade", "--force", "--home", first.name)
	contains(u.t, u.run("status", "--home", first.name), "0.1.0", "0.2.0, on rules 1", "is waiting for quorate 0.2.0 or later on")
	contains(u.t, u.run("doctor", "--home", first.name), "Release 0.1.0: ", "Release 0.2.0: east0", "upgrade to rules 2 is waiting")
	// A validator that proposes it all the same must not split the network.
	upgrade := membership.UpgradeTo(membership.NewestRules())
	_, err := first.client().Govern(u.t.Context(), codec.Encode(membership.Action{Verb: membership.Propose, Change: upgrade, Open: time.Hour}))
	fixture.Must(u.t, err)
	id := upgrade.ID().String()[:membership.ShortID]
	contains(u.t, u.old.run("proposal", "list", "--home", "shop"), id)
	u.fails("replace their programs first", "proposal", "approve", id, "--home", u.nodes[1].name)
	u.useBothClients("mixed")
}

func TestUpgradeFromTheFirstRelease(t *testing.T) {
	release := buildOldRelease(t)
	someProtocols(t, func(t *testing.T, protocol string) {
		if !(membership.Ordering{Protocol: protocol}).RunsOn(membership.FirstRules()) {
			t.Skip("the first release lacks this protocol")
		}
		u := foundWithOldRelease(t, release, protocol)
		u.useBothClients("before")
		l := startSteadyLoad(t, u.open("shop"))
		for i, p := range u.nodes {
			u.replaceProgram(p)
			l.awaitMore(20)
			if i+1 == len(u.nodes)/2 {
				u.refuseWhileMixed()
			}
		}
		contains(t, u.run("status", "--home", "east0"), "waiting for the validators' approval")
		u.pass("upgrade")
		for _, p := range u.nodes {
			p.await(func(s client.Status) bool { return s.Rules == 2 && s.Upgrade == "" && s.Ready })
		}
		contains(t, u.run("upgrade", "--home", "east0"), "Already passed")
		u.pass("account", "add", "reader/account.json", "--read", "")
		l.awaitMore(20)
		u.useBothClients("after")
		for _, example := range []string{release.example, release.rebuiltExample} {
			out, problem, _ := u.exec(example, "shop")
			contains(t, out+problem, "transferred: true", "the receipt is valid")
		}
		l.finish()
		if l.longestPause > longestUpgradePause {
			t.Errorf("writes paused for %v", l.longestPause)
		}
		for _, receipt := range u.receipts {
			contains(t, u.run("verify", receipt, "--home", "shop", "--strict"), "Today's validators confirm it")
		}
		u.agree()
		for _, p := range u.nodes {
			p.stop()
		}
		for _, p := range []*process{u.nodes[0], u.nodes[len(u.nodes)-1]} {
			contains(t, u.run("audit", "--home", p.name), "valid")
		}
		u.old.fails("upgrade quorate", "audit", "--home", "east0")
	})
}

func TestUpgradeWaitsForAMemberThatWasNeverHeard(t *testing.T) {
	c := &cluster{shell: newShell(t)}
	args := []string{"genesis", "--rules", "1"}
	for i := range 4 {
		c.nodes = append(c.nodes, c.initNode(fmt.Sprint("org", i), loopback(t)))
		args = append(args, c.path(c.nodes[i].name, "member.json"))
	}
	c.fails("not rules 9", append(args, "--rules", "9")...)
	c.run(args...)
	for _, p := range c.nodes[:3] {
		p.join(c.nodes[0])
	}
	for _, p := range c.nodes[:3] {
		p.awaitRole("validator")
	}
	c.fails("has not heard which release these members run: org3", "upgrade", "--home", "org0")
	c.pass("upgrade", "--force")
	c.nodes[3].join(c.nodes[0])
	c.nodes[3].await(func(s client.Status) bool { return s.Rules == 2 && s.Ready })
	if accounts := c.run("account", "list", "--home", "org3"); strings.Contains(accounts, "rules") {
		t.Errorf("the accounts are:\n%s", accounts)
	}
}

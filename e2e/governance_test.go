package e2e

import (
	"strings"
	"testing"

	"github.com/quorate-net/quorate/client"
	"github.com/quorate-net/quorate/consensus/protocols"
	"github.com/quorate-net/quorate/membership/fixture"
)

func TestAWithdrawnApprovalNoLongerCounts(t *testing.T) {
	t.Parallel()
	c := found(t, protocols.Default, 4, loopback).startAll()
	propose := func(home string) (id, warning string) {
		out, warning, err := c.try("member", "remove", "org3", "--json", "--home", home)
		fixture.Must(t, err)
		verdict := parse[struct {
			ID     string
			Passed bool
		}](t, out)
		if verdict.Passed {
			t.Fatalf("it passed with the approval of %s", home)
		}
		return verdict.ID, warning
	}
	id, warning := propose("org0")
	contains(t, warning, "with 3 validators no failure is survivable")
	propose("org1")
	c.fails("org2 has not approved it", "proposal", "withdraw", id, "--home", "org2")
	contains(t, c.run("proposal", "withdraw", id, "--home", "org0"), "stays open, with 1 approval")
	propose("org2")
	c.run("proposal", "withdraw", id, "--home", "org1")
	contains(t, c.run("proposal", "withdraw", id, "--home", "org2"), "is closed")
	c.fails("no proposal", "proposal", "approve", id, "--home", "org0")
}

func TestGovernanceRefusesWhatWouldMisleadOrHalt(t *testing.T) {
	t.Parallel()
	c := found(t, protocols.Default, 4, loopback).startAll()
	id := parse[struct{ ID string }](t, c.run("member", "region", "org3", "mars", "--json", "--home", "org0")).ID
	c.pass("member", "region", "org3", "mars")
	c.pass("member", "region", "org3", "venus")
	c.fails("a later one has undone it", "proposal", "approve", id, "--home", "org3")

	p := c.nodes[3]
	p.stop()
	c.write("org3/validator.key", c.read("org3/peer.key"))
	p.start()
	c.nodes[0].await(func(s client.Status) bool { return strings.Contains(s.Diagnosis, "org3 is not voting") })
	c.fails("org3 cannot be reached or cannot vote", "member", "remove", "org2", "--home", "org0")
}

func TestAMemberThatWasRemovedWhileAwayLearnsSoAndComesBack(t *testing.T) {
	t.Parallel()
	someProtocols(t, func(t *testing.T, protocol string) {
		c := found(t, protocol, 5, loopback).startAll()
		p := c.nodes[4]
		c.run("put", "first", "1", "--home", p.name)
		p.stop()
		c.pass("member", "remove", p.name)
		c.account("later", c.nodes[0], "--read", "")
		p.start()
		p.await(func(s client.Status) bool { return strings.HasPrefix(s.Reason, "removed from the network") })
		c.fails("quorate member add", "doctor", "--home", p.name)
		comeBack := func() {
			c.pass("member", "add", p.name+"/member.json")
			p.awaitRole("validator")
			p.put("back", "1")
		}
		comeBack()

		// It may also leave by its own vote, while it runs.
		for _, voter := range []string{"org0", "org1", "org2", p.name} {
			c.run("member", "remove", p.name, "--timeout", "24h", "--home", voter)
		}
		p.await(func(s client.Status) bool { return strings.HasPrefix(s.Reason, "removed from the network") })
		comeBack()
	})
}

package membership_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/membership/fixture"
)

// council applies actions as the ledger does.
type council struct {
	t      *testing.T
	roster membership.Roster
	agenda membership.Agenda
	now    int64
}

func newCouncil(t *testing.T, n int) *council {
	return &council{t: t, roster: fixture.Genesis("poe", n).Roster, now: 1 << 40}
}

func (c *council) act(name string, a membership.Action) (membership.Verdict, error) {
	agenda, err := codec.Decode(codec.Encode(c.agenda), membership.ReadAgenda)
	fixture.Must(c.t, err)
	effect, err := agenda.Act(&c.roster, fixture.Key("account", name).Public(), c.now, a)
	if err == nil {
		c.agenda = agenda
		if effect.Next != nil {
			c.roster = *effect.Next
		}
	}
	return effect.Verdict, err
}

func propose(change membership.Change) membership.Action {
	return membership.Action{Verb: membership.Propose, Change: change, Open: time.Hour}
}

// expect has each letter's member propose, and checks the last one's verdict.
func (c *council) expect(want membership.State, change membership.Change, names string) {
	c.t.Helper()
	var verdict membership.Verdict
	for _, name := range names {
		var err error
		verdict, err = c.act(string(name), propose(change))
		fixture.Must(c.t, err)
	}
	if verdict.State != want {
		c.t.Fatalf("%s by %s: got %+v, want state %d", change, names, verdict, want)
	}
}

func remove(name string) membership.Change {
	return membership.Change{Kind: membership.RemoveMember, Name: name}
}

func add(name string, role membership.Role) membership.Change {
	m := fixture.Member(name)
	m.Role = role
	return membership.Change{Kind: membership.AddMember, Member: m}
}

func TestMoreThanTwoThirdsPass(t *testing.T) {
	for n, needed := range map[int]int{1: 1, 2: 2, 3: 3, 4: 3, 6: 5, 7: 5} {
		c, change := newCouncil(t, n), add("X", membership.Observer)
		if early := "ABCDEFG"[:needed-1]; early != "" {
			c.expect(membership.Pending, change, early+early)
		}
		c.expect(membership.Passed, change, fixture.Name(needed-1))
		c.expect(membership.InEffect, change, "A")
	}
}

func TestProposalsExpire(t *testing.T) {
	c := newCouncil(t, 4)
	c.expect(membership.Pending, remove("D"), "AB")
	c.now += time.Hour.Milliseconds() + 1
	if _, err := c.act("C", membership.Action{Verb: membership.Approve, ID: remove("D").ID()}); err == nil {
		t.Error("an expired proposal was approved")
	}
	c.expect(membership.Pending, remove("D"), "CA")
}

func TestARemovedValidatorsApprovalsLapse(t *testing.T) {
	c, other := newCouncil(t, 5), add("X", membership.Joining)
	c.expect(membership.Pending, other, "EA")
	c.expect(membership.Passed, remove("E"), "ABCD")
	c.expect(membership.InEffect, remove("E"), "A")
	c.expect(membership.Pending, other, "B")
	c.expect(membership.Passed, other, "C")
}

func TestRefusalsGiveTheReason(t *testing.T) {
	twin, impostor := add("X", membership.Joining), add("X", membership.Joining)
	twin.Member.ValidatorKey, twin.Member.BLS, impostor.Member.Name = fixture.Member("A").ValidatorKey, fixture.BLSKey("A"), "A"
	for want, a := range map[string]membership.Action{
		"at least one validator": propose(remove("A")),
		"no such member":         propose(remove("Z")),
		"same key":               propose(twin),
		"already named":          propose(impostor),
		"starts as an observer":  propose(add("X", membership.Validator)),
		"unknown protocol":       propose(membership.Change{Kind: membership.SetProtocol, Value: "raft"}),
	} {
		c := newCouncil(t, 1)
		c.expect(membership.Passed, add("O", membership.Observer), "A")
		if _, err := c.act("A", a); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %q", err, want)
		}
		for _, outsider := range []string{"O", fixture.Client} {
			if _, err := c.act(outsider, a); !strings.Contains(fmt.Sprint(err), "only a validator") {
				t.Errorf("%s got %v", outsider, err)
			}
		}
	}
}

func TestReadyPromotesAndIsRateLimited(t *testing.T) {
	c := newCouncil(t, 1)
	c.expect(membership.Passed, add("J", membership.Joining), "A")
	c.expect(membership.Passed, add("O", membership.Observer), "A")
	for i, step := range []struct {
		name    string
		wait    time.Duration
		allowed bool
	}{{"O", 0, false}, {"J", 0, true}, {"J", membership.Rest / 2, false}, {"J", membership.Rest / 2, true}} {
		c.now += step.wait.Milliseconds()
		if _, err := c.act(step.name, membership.Action{Verb: membership.Ready, Number: uint64(i + 1)}); (err == nil) != step.allowed {
			t.Errorf("step %d: %v", i, err)
		}
	}
	if len(c.roster.Voters()) != 2 {
		t.Errorf("the validators are %v", c.roster.Voters())
	}
}

func FuzzAction(f *testing.F) {
	for _, change := range []membership.Change{add("X", membership.Joining), remove("B"), {Kind: membership.SetAccount, Account: fixture.Genesis("poe", 1).Accounts[0]}} {
		f.Add(codec.Encode(propose(change)))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		_, _ = codec.Decode(data, membership.ReadOverview)
		if action, err := codec.Decode(data, membership.ReadAction); err == nil {
			c := newCouncil(t, 2)
			_, _ = c.act("A", action)
			_, _ = c.act("B", action)
			fixture.Must(t, c.roster.Validate())
		}
	})
}

func TestMembersShowOnlyWhatHasPassed(t *testing.T) {
	before := fixture.Genesis("poe", 5).Roster
	rekeyed := before.Members[1]
	rekeyed.AccountKey = fixture.Key("account", "next").Public()
	for _, change := range []membership.Change{
		{Kind: membership.RemoveMember, Name: before.Members[0].Name},
		{Kind: membership.RotateKeys, Member: rekeyed},
	} {
		after, err := change.Apply(&before)
		fixture.Must(t, err)
		if was, is := change.ShownBy(before.Members), change.ShownBy(after.Members); was || !is {
			t.Errorf("%s: shown before %t, after %t", change, was, is)
		}
	}
	if (membership.Change{Kind: membership.RemoveAccount, Name: "shop"}).ShownBy(before.Members) {
		t.Error("the members say nothing of accounts")
	}
}

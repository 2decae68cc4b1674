package membership_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/textfile"
	"github.com/quorate-net/quorate/internal/version"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/membership/fixture"
)

func FirstRoster(rules membership.Rules) membership.Roster {
	g := fixture.Genesis("poe", 4)
	g.StartOn(rules)
	return g.FirstEpoch(new(sig.Checker)).Roster
}

func TestAnUpgradeIsForGood(t *testing.T) {
	old, upgrade := FirstRoster(membership.FirstRules()), membership.UpgradeTo(membership.NewestRules())
	upgraded, err := upgrade.Apply(&old)
	fixture.Must(t, err)
	if old.Rules() != membership.FirstRules() || upgraded.Rules() != membership.NewestRules() || len(upgraded.ClientAccounts()) != 1 {
		t.Fatalf("the rules went from %+v to %+v, with the accounts %+v", old.Rules(), upgraded.Rules(), upgraded.ClientAccounts())
	}
	overwrite := membership.Account{Name: upgrade.Account.Name, Key: fixture.Key("account", "other").Public()}
	for _, change := range []membership.Change{
		{Kind: membership.RemoveAccount, Name: upgrade.Account.Name},
		{Kind: membership.SetAccount, Account: overwrite},
		membership.UpgradeTo(membership.FirstRules()),
	} {
		if _, err := change.Apply(&upgraded); !strings.Contains(fmt.Sprint(err), "never goes back") {
			t.Errorf("%s: %v", change, err)
		}
	}
}

func TestNamingTheRulesTakesAnAccountOnlyUnderRules1(t *testing.T) {
	full := func(rules membership.Rules) *membership.Roster {
		r := FirstRoster(rules)
		for i := 1; i < membership.MaxAccounts; i++ {
			name := fmt.Sprint("account", i)
			r.Accounts = append(r.Accounts, membership.Account{Name: name, Key: fixture.Key("account", name).Public()})
		}
		return &r
	}
	if _, err := membership.UpgradeTo(membership.NewestRules()).Apply(full(membership.FirstRules())); !strings.Contains(fmt.Sprint(err), "room for one more") {
		t.Errorf("release 0.1.0 refuses this upgrade, but here it gives %v", err)
	}
	newest := full(membership.NewestRules())
	fixture.Must(t, newest.Validate())
	_, err := codec.Decode(codec.Encode(newest), membership.ReadRoster)
	fixture.Must(t, err)
}

func TestAGenesisNamesItsRules(t *testing.T) {
	g := fixture.Genesis("poe", 4)
	data, err := textfile.FormatJSON(g)
	fixture.Must(t, err)
	parsed, err := membership.ParseGenesis(data)
	fixture.Must(t, err)
	g.StartOn(membership.FirstRules())
	if parsed.ID() == g.ID() {
		t.Error("the network id does not cover the rules")
	}
	for want, edit := range map[string]*strings.Replacer{
		"need quorate 0.7.0 or later": strings.NewReplacer(`"rules": 2`, `"rules": 9`, `"0.2.0"`, `"0.7.0"`),
		`"format": 1 and neither`:     strings.NewReplacer(`"format": 2`, `"format": 1`),
		`"rules": 2`:                  strings.NewReplacer(`"rules": 2`, `"rules": -1`),
		`"needs_release": "0.2.0"`:    strings.NewReplacer(`"0.2.0"`, `"0.1.0"`),
	} {
		if _, err := membership.ParseGenesis([]byte(edit.Replace(string(data)))); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestReleasesThatKnowTheRules(t *testing.T) {
	rules, err := membership.FindRules(2)
	fixture.Must(t, err)
	for release, want := range map[string]bool{"0.1.0": false, "0.1.9": false, "": false, "junk": false, "0.2.0": true, "0.10.0": true} {
		if rules.KnownTo(release) != want {
			t.Errorf("release %q: want %v", release, want)
		}
	}
	if !membership.NewestRules().KnownTo(version.Release) {
		t.Error("this release would refuse to upgrade to its own rules")
	}
}

// Release 0.1.0 refuses a protocol that it does not know, so under its rules all releases must.
func TestALaterProtocolNeedsLaterRules(t *testing.T) {
	change := membership.Change{Kind: membership.SetProtocol, Value: "hotstuff"}
	old, newest := FirstRoster(membership.FirstRules()), FirstRoster(membership.NewestRules())
	if _, err := change.Apply(&old); !strings.Contains(fmt.Sprint(err), "quorate upgrade") {
		t.Errorf("under the first rules: %v", err)
	}
	_, err := change.Apply(&newest)
	fixture.Must(t, err)
}

package membership

import (
	"fmt"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/textfile"
)

// genesisFormat 2 names the rules. A genesis of format 1 starts on rules 1.
const genesisFormat = 2

// Genesis founds a network. Everything that a node or a client trusts follows
// from it.
type Genesis struct {
	Format int `json:"format"`
	// Name tells apart networks that are otherwise founded alike.
	Name        string `json:"name"`
	Application string `json:"application"`
	// FirstRules is the version of the first epoch's rules, and NeedsRelease tells a
	// program that lacks them what to install. Format 1 has neither.
	FirstRules   int    `json:"rules,omitempty"`
	NeedsRelease string `json:"needs_release,omitempty"`
	Roster
	// Predecessor is set in a successor genesis, which goes on from the end of an older network.
	Predecessor *Predecessor `json:"predecessor,omitempty"`
}

// StartOn sets the rules of the first epoch, and the oldest format that can name them.
func (g *Genesis) StartOn(rules Rules) {
	if rules.Version == 1 {
		g.Format, g.FirstRules, g.NeedsRelease = 1, 0, ""
		return
	}
	g.Format, g.FirstRules, g.NeedsRelease = genesisFormat, rules.Version, rules.Release
}

// FirstRoster is the founders' roster, with the account that names its rules.
func (g *Genesis) FirstRoster() Roster {
	roster := g.clone()
	if g.Format > 1 {
		rules := Rules{Version: g.FirstRules, Release: g.NeedsRelease}
		roster.Accounts = append(roster.Accounts, rules.account())
	}
	return roster
}

func (g *Genesis) validateRules() error {
	if g.Roster.Rules().Version > 1 {
		return fmt.Errorf(`the account %s is not for a genesis, which has "rules" instead`, rulesAccountName)
	}
	roster := g.FirstRoster()
	rules := roster.Rules()
	if err := rules.CheckKnown(); err != nil {
		return err
	}
	var want Genesis
	want.StartOn(rules)
	if g.Format != want.Format || g.FirstRules != want.FirstRules || g.NeedsRelease != want.NeedsRelease {
		newest := NewestRules()
		return fmt.Errorf(`a genesis has "format": %d, "rules": %d and "needs_release": %q, or else "format": 1 and neither of the others`,
			genesisFormat, newest.Version, newest.Release)
	}
	return nil
}

// ID is the network id. It hashes the content, not the file, so re-saving or
// re-indenting a genesis does not change it.
func (g *Genesis) ID() sig.Hash {
	var w codec.Writer
	w.Text(g.Name)
	w.Text(g.Application)
	roster := g.FirstRoster()
	roster.Encode(&w)
	if g.Predecessor == nil {
		return sig.Sum("quorate/1/genesis", w.Data())
	}
	g.Predecessor.encode(&w)
	return sig.Sum("quorate/2/successor", w.Data())
}

// Validate checks that a network could run from the genesis.
func (g *Genesis) Validate() error {
	if err := g.validateRules(); err != nil {
		return err
	}
	if err := g.validatePredecessor(); err != nil {
		return err
	}
	if err := CheckName("network name", g.Name); err != nil {
		return err
	}
	if err := CheckName("application", g.Application); err != nil {
		return err
	}
	if m := g.find(func(m *Member) bool { return m.Role == Joining }); m != nil {
		return fmt.Errorf("%s cannot be joining in a genesis", m.Name)
	}
	roster := g.FirstRoster()
	return roster.Validate()
}

// ParseGenesis reads a genesis.json.
func ParseGenesis(data []byte) (*Genesis, error) {
	g := new(Genesis)
	if err := textfile.ParseVersioned(data, "genesis", genesisFormat, g); err != nil {
		return nil, err
	}
	return g, g.Validate()
}

// ReadGenesis reads the genesis.json at path.
func ReadGenesis(path string) (*Genesis, error) { return textfile.Load(path, ParseGenesis) }

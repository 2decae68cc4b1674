package membership

import (
	"fmt"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/textfile"
)

// Genesis founds a network. Everything that a node or a client trusts follows
// from it.
type Genesis struct {
	Format int `json:"format"`
	// Name tells apart networks that are otherwise founded alike.
	Name        string `json:"name"`
	Application string `json:"application"`
	Roster
}

// ID is the network id. It hashes the content, not the file, so re-saving or
// re-indenting a genesis does not change it.
func (g *Genesis) ID() sig.Hash {
	var w codec.Writer
	w.Text(g.Name)
	w.Text(g.Application)
	g.Encode(&w)
	return sig.Sum("quorate/1/genesis", w.Data())
}

// Validate checks that a network could run from the genesis.
func (g *Genesis) Validate() error {
	if g.Format != Format {
		return fmt.Errorf(`"format" must be %d`, Format)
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
	return g.Roster.Validate()
}

// ParseGenesis reads a genesis.json.
func ParseGenesis(data []byte) (*Genesis, error) {
	g := new(Genesis)
	if err := textfile.ParseVersioned(data, "genesis", Format, g); err != nil {
		return nil, err
	}
	return g, g.Validate()
}

// ReadGenesis reads the genesis.json at path.
func ReadGenesis(path string) (*Genesis, error) { return textfile.Load(path, ParseGenesis) }

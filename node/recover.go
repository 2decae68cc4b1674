package node

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/quorate-net/quorate/home"
	"github.com/quorate-net/quorate/internal/textfile"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/kv"
	"github.com/quorate-net/quorate/ledger/store/disk"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/node/salvage"
)

// RecoverOptions say how a network that has lost its quorum is to go on.
type RecoverOptions struct {
	// Home is that of the survivor that holds the most. Its node must be stopped.
	Home string
	// Cards are the paths of the new members' member.json. One must be the survivor's own.
	Cards []string
	// Protocol is the successor's. Empty keeps the old one.
	Protocol string
	// App executes transactions. Nil means the key-value store.
	App ledger.Application
}

// Recover returns the content of a successor genesis file, as quorate recover does. It is for programs
// with an application of their own, and changes nothing in the home.
func Recover(o RecoverOptions) (genesisJSON []byte, err error) {
	dir, app := home.Dir(o.Home), cmp.Or[ledger.Application](o.App, kv.App{})
	var members []membership.Member
	for _, path := range o.Cards {
		card, err := home.ReadCard(path)
		if err != nil {
			return nil, err
		}
		members = append(members, card.Member)
	}
	stored, err := salvage.OpenLedger(dir)
	if errors.Is(err, disk.ErrLocked) {
		return nil, fmt.Errorf("%w; stop the node first, so that its chain grows no further", err)
	} else if err != nil {
		return nil, err
	}
	defer stored.Close()
	if stored.Genesis.Application != app.Name() {
		return nil, fmt.Errorf("the network runs the application %q; recover it with a program that has that, through node.Recover", stored.Genesis.Application)
	}
	chain, err := salvage.Open(dir, stored.Genesis, stored, app)
	if err != nil {
		return nil, err
	}
	successor, err := chain.Successor(members, o.Protocol)
	if err != nil {
		return nil, err
	}
	return textfile.FormatJSON(successor)
}

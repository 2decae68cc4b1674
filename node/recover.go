package node

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"

	"github.com/quorate-net/quorate/home"
	"github.com/quorate-net/quorate/internal/textfile"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/kv"
	"github.com/quorate-net/quorate/ledger/store/disk"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/node/restore"
	"github.com/quorate-net/quorate/node/salvage"
)

// RecoverOptions say how a network that has lost its quorum is to go on.
type RecoverOptions struct {
	// Home is a survivor's. Its node must be stopped.
	Home string
	// Cards are the paths of the new members' member.json. One must be the survivor's own.
	Cards []string
	// Promoted names the observers among them that are to become validators.
	Promoted []string
	// Protocol is the successor's. Empty keeps the old one.
	Protocol string
	// App executes transactions. Nil means the key-value store.
	App ledger.Application
	// Warn is told if the survivor may have acknowledged more than it still holds. It may be nil.
	Warn func(text string)
}

// Recover returns the content of a successor genesis file, as quorate recover does. It is for programs
// with an application of their own. It changes nothing in the home, except to finish a restore.
func Recover(o RecoverOptions) (genesisJSON []byte, err error) {
	plan := salvage.Plan{Promoted: o.Promoted, Protocol: o.Protocol}
	for _, path := range o.Cards {
		card, err := home.ReadCard(path)
		if err != nil {
			return nil, err
		}
		plan.Members = append(plan.Members, card.Member)
	}
	err = o.withChain(func(chain *salvage.Chain) error {
		successor, err := chain.Successor(plan)
		if err != nil {
			return err
		}
		genesisJSON, err = textfile.FormatJSON(successor)
		return err
	})
	return genesisJSON, err
}

// CheckSuccessor returns why the survivor would refuse a successor genesis, as quorate recover --check does.
func CheckSuccessor(o RecoverOptions, genesisJSON []byte) error {
	genesis, err := membership.ParseGenesis(genesisJSON)
	if err != nil {
		return err
	}
	return o.withChain(func(chain *salvage.Chain) error { return chain.Check(genesis) })
}

func (o RecoverOptions) withChain(use func(*salvage.Chain) error) error {
	dir, app := home.Dir(o.Home), cmp.Or[ledger.Application](o.App, kv.App{})
	if err := dir.Check(); err != nil {
		return err
	}
	genesis, err := dir.Genesis()
	if err != nil {
		return err
	}
	if genesis.Application != app.Name() {
		return fmt.Errorf("the network runs the application %q; recover it with a program that has that, through node.Recover", genesis.Application)
	}
	if restore.Pending(dir) {
		if err := finishRestoreLocked(dir, genesis, app); err != nil {
			return err
		}
	}
	stored, err := salvage.OpenLedger(dir)
	if errors.Is(err, disk.ErrLocked) {
		return fmt.Errorf("%w; stop the node first, so that its chain grows no further", err)
	} else if err != nil {
		return err
	}
	defer stored.Close()
	chain, err := salvage.Open(dir, stored.Genesis, stored, app)
	if err != nil {
		return err
	}
	if chain.Doubt != "" && o.Warn != nil {
		o.Warn(chain.Doubt)
	}
	return use(chain)
}

func finishRestoreLocked(dir home.Dir, genesis *membership.Genesis, app ledger.Application) error {
	lock, err := dir.Lock()
	if err != nil {
		return err
	}
	defer lock.Close()
	return finishRestore(dir, genesis, app, slog.Default())
}

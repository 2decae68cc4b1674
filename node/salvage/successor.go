package salvage

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/quorate-net/quorate/home"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/store"
	"github.com/quorate-net/quorate/membership"
)

// GenesisOf returns the genesis that a ledger belongs to: the given one, or a predecessor of it. A
// node that has been given a successor moves its ledger there only when it starts.
func GenesisOf(stored store.Reader, given *membership.Genesis) (*membership.Genesis, error) {
	network, _, err := ledger.NetworkOf(stored)
	if successor := given.SuccessorOf(network); successor != nil {
		return successor.Predecessor.Genesis, err
	}
	return given, err
}

// Successor returns a genesis under which the members go on from the end of the chain. The Chain is
// then of no more use. An empty protocol keeps the old one.
func (c *Chain) Successor(members []membership.Member, protocol string) (*membership.Genesis, error) {
	if c.Epoch().Superseded() {
		return nil, fmt.Errorf("this node is at block %d, and its genesis begins after block %d; recover on a node that has got that far",
			c.Committed().Height, c.Epoch().LatestEra().StartHeight)
	}
	g := &membership.Genesis{Name: c.genesis.Name, Application: c.genesis.Application}
	g.StartOn(membership.NewestRules())
	end, err := c.EndChain(func(last *membership.Roster) (membership.Roster, error) {
		g.Ordering, g.Accounts = last.Ordering, last.ClientAccounts()
		g.Protocol = cmp.Or(protocol, g.Protocol)
		for _, m := range members {
			// A card does not follow a move that was made by a proposal.
			if known := last.WithPeerID(m.PeerID); known != nil {
				m.Region = known.Region
			}
			g.Members = append(g.Members, m)
		}
		if g.WithPeerID(c.self) == nil {
			return g.Roster, fmt.Errorf("the others fetch the chain from this node, so it must be a member; add %s", c.dir.Path(home.CardFile))
		}
		return g.FirstRoster(), g.Validate()
	})
	if err != nil {
		return nil, err
	}
	end.Genesis = c.genesis
	g.Predecessor = end
	return g, nil
}

// Accept moves a node's ledger to a genesis, if it still belongs to a predecessor of that one. It
// changes nothing if that would lose a block. After a crash it can be run again.
func Accept(dir home.Dir, genesis *membership.Genesis, stored store.Store, app ledger.Application) error {
	old, err := GenesisOf(stored, genesis)
	if err != nil || old == genesis {
		return err
	}
	chain, err := Open(dir, old, stored, app)
	if err != nil {
		return err
	}
	if err := chain.CheckEnd(genesis.SuccessorOf(old.ID()).Predecessor); err != nil {
		return fmt.Errorf("%w; run quorate recover here, and give that genesis to all, or to give up those blocks move %s away", err, dir.Path("data"))
	}
	if err := dir.SetGenesis(genesis); err != nil {
		return err
	}
	return chain.writeTo(stored, genesis, app)
}

// writeTo gives the stored ledger the blocks that only the old vote log has, as that log is not read again.
func (c *Chain) writeTo(stored store.Store, successor *membership.Genesis, app ledger.Application) error {
	kept, err := openLedger(stored, c.genesis, app)
	if err != nil {
		return err
	}
	for kept.Committed().Height < c.Committed().Height {
		block, found, err := c.Block(kept.Committed().Height + 1)
		if !found {
			return errors.Join(errors.New("a block of the vote log has gone missing"), err)
		}
		if _, err := kept.Adopt(block); err != nil {
			return err
		}
	}
	return kept.MoveToNetwork(successor.ID(), c.Unconfirmed())
}

package salvage

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/quorate-net/quorate/internal/sig"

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

// Plan says who goes on, and how.
type Plan struct {
	Members []membership.Member
	// Promoted names the observers of the old network that are to vote.
	Promoted []string
	// Protocol may be empty, which keeps the old one.
	Protocol string
}

// membersAfter gives each member the region and role that it had. A card follows neither.
func (p Plan) membersAfter(last *membership.Roster) ([]membership.Member, error) {
	members := slices.Clone(p.Members)
	for i := range members {
		m := &members[i]
		if known := last.WithPeerID(m.PeerID); known != nil {
			m.Region = known.Region
			if known.Role == membership.Observer {
				m.Role = membership.Observer
			}
		}
	}
	for _, name := range p.Promoted {
		m := (&membership.Roster{Members: members}).Named(name)
		if m == nil {
			return nil, fmt.Errorf("cannot promote %q, whose card is not among those given", name)
		}
		m.Role = membership.Validator
	}
	return members, nil
}

// Successor returns a genesis under which members go on from the end of the chain. The Chain is
// then of no more use.
func (c *Chain) Successor(plan Plan) (*membership.Genesis, error) {
	if c.Epoch().Superseded() {
		return nil, fmt.Errorf("this node is at block %d, and its genesis begins after block %d; recover on a node that has got that far",
			c.Committed().Height, c.Epoch().LatestEra().StartHeight)
	}
	g := &membership.Genesis{Name: c.genesis.Name, Application: c.genesis.Application}
	g.StartOn(membership.NewestRules())
	end, err := c.EndChain(func(last *membership.Roster) (next membership.Roster, err error) {
		g.Ordering, g.Accounts = last.Ordering, last.ClientAccounts()
		g.Protocol = cmp.Or(plan.Protocol, g.Protocol)
		g.Members, err = plan.membersAfter(last)
		if err != nil {
			return next, err
		}
		if g.WithPeerID(c.self) == nil {
			return next, fmt.Errorf("the others fetch the chain from this node, so it must be a member; add %s", c.dir.Path(home.CardFile))
		}
		return g.FirstRoster(), g.Validate()
	})
	if err != nil {
		return nil, err
	}
	end.Genesis, end.Nonce = c.genesis, sig.Hash(sig.NewSeed())
	g.Predecessor = end
	return g, nil
}

// Check refuses a genesis that does not go on from this chain, or that would lose one of its blocks.
func (c *Chain) Check(genesis *membership.Genesis) error {
	successor := genesis.SuccessorOf(c.genesis.ID())
	if successor == nil {
		return fmt.Errorf("the genesis is no successor of network %s, to which this node's ledger belongs", c.genesis.ID().Short())
	}
	if _, err := ledger.LineageOf(genesis); err != nil {
		return err
	}
	err := c.CheckEnd(successor.Predecessor)
	if err == nil {
		return nil
	}
	toGiveUp := c.dir.Path("data")
	if restored, _ := c.StoredUnconfirmed(); errors.Is(err, ledger.ErrHoldsUnconfirmed) && len(restored) == 0 {
		toGiveUp = c.dir.VotesPath(c.genesis)
	}
	return fmt.Errorf("%w; have nobody start with that genesis, and run quorate recover here instead, or to give up those blocks move %s away", err, toGiveUp)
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
	if err := chain.Check(genesis); err != nil {
		return err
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

package ledger_test

import (
	"errors"
	"slices"
	"testing"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/kv"
	"github.com/quorate-net/quorate/ledger/store"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/membership/fixture"
)

// survivor has a block for each letter. Capitals are committed, and the others speculative in a view.
func survivor(t *testing.T, blocks string, view uint64) *chain {
	c := newChain(t, kv.App{})
	for _, letter := range blocks {
		req := c.do(kv.Put(string(letter|' '), nil))
		if letter < 'a' {
			c.commit(req)
		} else {
			c.execute(req).View = view
		}
	}
	return c
}

// successor ends the chain, and goes on with two of its validators.
func (c *chain) successor() *membership.Genesis {
	g := fixture.Genesis("poe", 2)
	end, err := c.EndChain(func(*membership.Roster) (membership.Roster, error) { return g.FirstRoster(), nil })
	fixture.Must(c.t, err)
	end.Genesis, g.Predecessor = fixture.Genesis("poe", 4), end
	return g
}

func TestWhichSurvivorsAcceptASuccessor(t *testing.T) {
	end := survivor(t, "ABcd", 1).successor().Predecessor
	for _, c := range []struct {
		blocks  string
		view    uint64
		accepts bool
	}{
		{"", 0, true}, {"A", 0, true}, {"Abc", 1, true}, {"ABCD", 0, true}, {"ABcd", 2, true},
		{"Axyzw", 0, true}, {"ABxyz", 0, true},
		{"ABcde", 0, false}, {"ABCDE", 0, false}, {"ABX", 0, false}, {"AX", 0, false}, {"ABx", 1, false}, {"ABcx", 2, false},
	} {
		err := survivor(t, c.blocks, c.view).CheckEnd(end)
		if c.accepts != (err == nil) || err != nil && !errors.Is(err, ledger.ErrHoldsMore) {
			t.Errorf("a survivor with %q in view %d: %v", c.blocks, c.view, err)
		}
	}
}

func TestOnlyTheDecreedBlocksPassWithoutSignatures(t *testing.T) {
	maker := survivor(t, "Ab", 0)
	lineage, err := ledger.LineageOf(maker.successor())
	fixture.Must(t, err)
	decreed, _, err := maker.Block(2)
	fixture.Must(t, err)
	fixture.Must(t, decreed.Verify(lineage.At(0).Committee))
	if decreed.Verify(maker.epoch.Committee) == nil {
		t.Error("a decree counts under the old genesis")
	}
	withLinks := decreed
	withLinks.Proof.Links = []ledger.Header{decreed.Header}
	other := survivor(t, "AXY", 0)
	rival, _, _ := other.Block(2)
	rival.Proof = decreed.Proof
	forged := rival
	forged.Proof.Cert = vote.Certificate{Statement: vote.Statement{Kind: vote.Decree, Digest: rival.Header.Hash()}}
	for _, block := range []ledger.Sealed{withLinks, rival, forged} {
		if block.Verify(lineage.At(0).Committee) == nil {
			t.Errorf("%+v passes", block.Proof)
		}
	}
	// The lost machines may have gone on, and their certificates are genuine.
	if lineage.Contradicts(decreed.Header) || !lineage.Contradicts(rival.Header) || !lineage.Contradicts(other.Committed().Header) {
		t.Error("the lineage does not hold to the decreed chain")
	}
}

func TestASuccessorMustMatchItsRecoveryBlock(t *testing.T) {
	for what, edit := range map[string]func(*membership.Genesis){
		"a member":       func(g *membership.Genesis) { g.Members = g.Members[:1] },
		"a decree":       func(g *membership.Genesis) { g.Predecessor.Decreed = g.Predecessor.Decreed[:1] },
		"a certificate":  func(g *membership.Genesis) { g.Predecessor.Handovers[0] = []byte("x") },
		"one more epoch": func(g *membership.Genesis) { g.Predecessor.Handovers = slices.Repeat(g.Predecessor.Handovers, 2) },
	} {
		g := survivor(t, "Ab", 0).successor()
		id := g.ID()
		edit(g)
		if _, err := ledger.LineageOf(g); err == nil || g.ID() == id {
			t.Errorf("a genesis with %s changed gives %v", what, err)
		}
	}
}

// A certified block may name the same members, but it has not closed the proposals or ended the chain.
func TestAnOrdinaryChangeOfMembersIsNoRecoveryBlock(t *testing.T) {
	c := survivor(t, "A", 0)
	c.commit(c.votes(membership.Change{Kind: membership.RemoveMember, Name: fixture.Name(3)})...)

	g := fixture.Genesis("poe", 3)
	end, err := c.EndChain(func(*membership.Roster) (membership.Roster, error) { return g.FirstRoster(), nil })
	fixture.Must(t, err)
	end.Genesis, g.Predecessor = fixture.Genesis("poe", 4), end
	_, err = ledger.LineageOf(g)
	fixture.Must(t, err)

	end.Handovers = end.Handovers[:1]
	if _, err := ledger.LineageOf(g); err == nil {
		t.Error("the genesis is taken without its recovery block")
	}
}

// The block that ends an epoch may itself lack its certificate.
func TestARecoveryKeepsAnUnconfirmedChangeOfMembers(t *testing.T) {
	unconfirmed := func() *chain {
		c := survivor(t, "A", 0)
		c.execute(c.votes(membership.Change{Kind: membership.RemoveMember, Name: fixture.Name(3)})...)
		return c
	}
	g, c := unconfirmed().successor(), unconfirmed()
	fixture.Must(t, c.MoveToNetwork(g.ID(), c.Unconfirmed()))
	if _, err := ledger.Open(c.store, ledger.NewLineage(c.epoch), kv.App{}); err == nil {
		t.Error("the old genesis still opens the ledger")
	}
	// The power fails before the decreed blocks are on disk.
	for range 2 {
		c.store.Crash()
		lineage, err := ledger.LineageOf(g)
		fixture.Must(t, err)
		c.Ledger, err = ledger.Open(c.store, lineage, kv.App{})
		fixture.Must(t, errors.Join(err, c.AdoptDecreed()))
		if epoch := c.Epoch(); epoch.Number != 2 || epoch.Network != g.ID() || c.Committed().Height != 3 {
			t.Fatalf("it is in epoch %d, at block %d", epoch.Number, c.Committed().Height)
		}
	}
	_, err := ledger.Audit(c.store, store.NewMemory(), g.FirstEpoch(c.epoch.Committee.Checker), kv.App{}, func(uint64, uint64) error { return nil })
	fixture.Must(t, err)
}

func TestAnUnconfirmedBlockIsCheckedBeforeItIsUsed(t *testing.T) {
	blocks := survivor(t, "Ab", 0).Unconfirmed()
	fixture.Must(t, survivor(t, "A", 0).Speculate(blocks))
	blocks[0].Header.Version++
	if survivor(t, "A", 0).Speculate(blocks) == nil {
		t.Error("a block with another header was taken")
	}
}

func TestRules1KnowNoWithdrawal(t *testing.T) {
	for _, rules := range []membership.Rules{membership.FirstRules(), membership.NewestRules()} {
		c, change := newChainOn(t, kv.App{}, rules), membership.Change{Kind: membership.SetProtocol, Value: "pbft"}
		c.commit(c.votes(change)[0])
		action := codec.Encode(membership.Action{Verb: membership.Withdraw, ID: change.ID()})
		result := c.commit(c.signed(fixture.Name(0), request.Governance, action)).Records[0].Results[0]
		if refused := result.Code == ledger.CodeRefused; refused != (rules.Version == 1) {
			t.Errorf("under rules %d it gives %+v", rules.Version, result)
		}
	}
}

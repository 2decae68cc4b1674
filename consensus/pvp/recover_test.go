package pvp

import (
	"testing"
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/internal/enginetest"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/vote"
)

// victim is the last of sixteen replicas, which gets the certificates of one chain and none of its proposals.
type victim struct {
	enginetest.Peers
	chain *chain
	now   time.Time
}

func newVictim(t *testing.T) *victim {
	p := enginetest.New(t, Protocol.Name, self+1)
	return &victim{p, NewEngine(p.Config(self, 0), newAllToAll).(*engine).chains[0], enginetest.Now}
}

func noOpIn(view uint64) vote.Statement {
	return vote.Statement{Kind: vote.Sync, View: view, Round: view - 1, Digest: request.NoOp.Digest}
}

func (v *victim) learn(view uint64) {
	v.chain.Receive(v.now, 0, Certified(v.Certify(noOpIn(view))))
	v.chain.follow(v.now)
}

// nextAsked waits until the replica asks for the proposal of view 1, and returns whom.
func (v *victim) nextAsked() int {
	for end := v.now.Add(100 * time.Millisecond); v.now.Before(end); v.now = v.now.Add(time.Millisecond) {
		v.Clear()
		v.chain.askForWithheld(v.now)
		for _, s := range v.Out.Sends {
			if s.Message == consensus.Message(ask{view: 1}) {
				return s.To
			}
		}
	}
	v.T.Fatal("nobody is asked")
	return 0
}

func TestAWithheldProposalIsAskedForLongAfterItsView(t *testing.T) {
	v := newVictim(t)
	v.learn(1)
	first := v.nextAsked()
	v.learn(2 + reach)
	if second := v.nextAsked(); second == first {
		t.Errorf("seat %d is asked twice", first)
	}
}

func TestOneWhoDidNotAnswerIsPassedOverUntilItDoes(t *testing.T) {
	v := newVictim(t)
	v.learn(1)
	liar := v.nextAsked()
	v.nextAsked()
	askedInTurn := func() (asked consensus.Seats) {
		for range 2 * self {
			s := new(slot)
			v.chain.askNextBacker(s, v.Certify(noOpIn(1)))
			asked.Add(s.asked)
		}
		return asked
	}
	if asked := askedInTurn(); asked.Has(liar) || asked.Len() <= faults {
		t.Errorf("seat %d owes an answer, and %d are asked; it is among them: %v", liar, asked.Len(), asked.Has(liar))
	}
	answer := &proposal{Vote: v.Sign(0, noOpIn(1)), batch: request.NoOp}
	v.chain.Receive(v.now, liar, fetched{proposal: answer})
	if asked := askedInTurn(); !asked.Has(liar) {
		t.Errorf("seat %d has answered, and is still passed over", liar)
	}
}

func TestSyncsCountOnceTheLedgerHasCaughtUp(t *testing.T) {
	v := newVictim(t)
	const view = window + 4
	v.chain.enter(view)
	v.chain.decided = window + 1
	for seat := range self - faults + 1 {
		v.chain.Receive(v.now, seat, sync{Vote: v.Sign(seat, noOpIn(view))})
	}
	v.chain.follow(v.now)
	if v.chain.view != view {
		t.Fatalf("the chain has gone on to view %d without its ledger", v.chain.view)
	}
	checkpoint := v.Certify(vote.Statement{Kind: vote.Checkpoint, Round: window})
	v.chain.Adopted(consensus.Committed{Round: window, Cert: checkpoint}, false)
	v.chain.follow(v.now)
	if v.chain.view != view+1 {
		t.Errorf("the chain is in view %d, although n−f have certified view %d", v.chain.view, view)
	}
}

package pvp

import (
	"slices"
	"testing"
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/internal/enginetest"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/membership/fixture"
)

// chainRig is chain 0 of seat 3. Unlike a rig, it takes no step by itself.
type chainRig struct {
	peers
	chain *chain
}

func newChainRig(t *testing.T, floor uint64) chainRig {
	p := newPeers(t)
	return chainRig{p, NewEngine(p.Config(3, floor), newAllToAll).(*engine).chains[0]}
}

func (r chainRig) deliver(messages ...consensus.Message) {
	r.T.Helper()
	for _, m := range messages {
		decoded, err := decode(r.Epoch, codec.Encode(m))
		fixture.Must(r.T, err)
		r.chain.Receive(enginetest.Now, 1, decoded)
	}
}

// certify delivers the certificates of the views, without their proposals.
func (r chainRig) certify(views ...uint64) {
	for _, view := range views {
		r.deliver(status{prepared: []*vote.Certificate{r.certificate(view)}})
	}
}

func TestSyncsAreKeptOnlyNearItsView(t *testing.T) {
	for name, c := range map[string]struct {
		floor, decided, view uint64
		kept                 bool
	}{
		"the oldest":             {view: 20 - reach, kept: true},
		"the newest":             {view: 20 + reach, kept: true},
		"too old":                {view: 19 - reach},
		"too new":                {view: 21 + reach},
		"in the ledger":          {view: 19, floor: 19},
		"the ledger is far back": {view: 20, decided: window + 1},
	} {
		r := newChainRig(t, c.floor)
		r.chain.enter(20)
		r.chain.decided = c.decided
		r.deliver(sync{Vote: r.Sign(1, r.syncOf(c.view, 0))})
		if kept := r.chain.slots[c.view] != nil; kept != c.kept {
			t.Errorf("%s: kept is %v", name, kept)
		}
	}
}

func TestADistantProposalIsDropped(t *testing.T) {
	r := newChainRig(t, 0)
	r.chain.enter(20)
	r.deliver(r.proposal(1))
	if r.chain.slots[1] != nil {
		t.Error("it is kept")
	}
}

func TestOnlyTheCertifiedProposalReplacesAnother(t *testing.T) {
	r := newChainRig(t, 0)
	first := r.proposalOf(1, r.Batch(8))
	r.deliver(first)
	r.certify(1)
	s := r.chain.slots[1]
	r.deliver(r.proposalOf(1, r.Batch(9)))
	if s.proposal.Statement != first.Statement {
		t.Error("an uncertified proposal replaced the first")
	}
	r.deliver(r.proposal(1))
	if !s.complete() {
		t.Fatal("the certified proposal was not taken")
	}
	r.chain.store(s)
	r.deliver(r.proposal(1))
	if !s.stored {
		t.Error("a repeat would be written to the vote log again")
	}
}

func TestWhichProposalsGetAVote(t *testing.T) {
	for name, c := range map[string]struct {
		lead    time.Duration
		held    uint64
		decided uint64
		votes   int
	}{
		"one at every limit":      {lead: consensus.MaxClockLead, held: window - 1, decided: window, votes: 1},
		"a batch from the future": {lead: time.Hour},
		"a batch too many":        {held: window},
		"the ledger is far back":  {decided: window + 1},
	} {
		t.Run(name, func(t *testing.T) {
			r := newChainRig(t, 0)
			m := r.proposalOf(1, request.NewBatch(enginetest.Now.Add(c.lead).UnixMilli(), r.Batch(1).Requests))
			r.deliver(m)
			for i := range c.held {
				r.chain.slots[2+i] = &slot{proposal: m, stored: true}
			}
			r.chain.decided = c.decided
			r.chain.vote(enginetest.Now)
			r.RequireSent(c.votes, "sync")
		})
	}
}

func TestAnswersAreRationed(t *testing.T) {
	r := newChainRig(t, 0)
	r.RequireRationed("status", func() { r.deliver(status{resend: true}) })

	r = newChainRig(t, 5)
	r.RequireRationed("certificate checkpoint", func() { r.deliver(ask{0, 1}) })
}

// Two replicas would otherwise answer each other for ever.
func TestAStatusIsAnsweredOnlyIfItAsks(t *testing.T) {
	r := newChainRig(t, 0)
	r.deliver(status{})
	r.RequireSent(0, "status")
	r.deliver(status{resend: true})
	r.RequireSent(1, "status")
}

func TestTheAwaitedProposalSetsOffOneAskForItsParent(t *testing.T) {
	r := newChainRig(t, 0)
	r.certify(2, 3, 4)
	r.chain.commit()
	r.deliver(fetched{proposal: r.proposal(2)})
	r.RequireSent(1, "ask i0 v1")
}

func TestAnUnaskedProposalSetsOffNoAsk(t *testing.T) {
	r := newChainRig(t, 0)
	r.certify(2, 3, 4)
	r.deliver(fetched{proposal: r.proposal(2)})
	r.RequireSent(0, "ask")
}

func TestARepeatedAnswerCountsAsOneFetch(t *testing.T) {
	r := newChainRig(t, 0)
	answer := fetched{proposal: r.proposal(1)}
	r.deliver(answer, answer)
	if len(r.Out.Marks) != 1 || r.Out.Marks[0] != consensus.MarkFetch {
		t.Errorf("its marks are %v", r.Out.Marks)
	}
}

func TestAFullChainTakesNoNewCertificate(t *testing.T) {
	r := newChainRig(t, 0)
	r.chain.decided = window + 1
	r.certify(window + 2)
	if r.chain.tip != nil {
		t.Errorf("its tip is %v", r.chain.tip)
	}
}

// manyChains returns seat 3 of as many validators as chains.
func manyChains(t *testing.T, chains int) (enginetest.Peers, consensus.Engine) {
	p := enginetest.New(t, Protocol.Name, chains)
	return p, NewEngine(p.Config(3, 0), newAllToAll)
}

// With 60 chains that each asked at the usual rate, the answers kept a slow network from recovering.
func TestMoreChainsSendNoMoreStatusesInAStall(t *testing.T) {
	statuses := func(chains int) int {
		p, e := manyChains(t, chains)
		e.Receive(enginetest.Now, 1, wake{view: 1})
		for waited := time.Duration(0); waited <= 10*time.Second; waited += 10 * time.Millisecond {
			e.Step(enginetest.Now.Add(waited))
		}
		return p.Sent("status")
	}
	few, many := statuses(chainsPerResendInterval), statuses(8*chainsPerResendInterval)
	if many == 0 || many > few {
		t.Errorf("%d chains sent %d statuses, and eight times as many sent %d", chainsPerResendInterval, few, many)
	}
}

func TestANewLinkHearsOfTheFirstChainAndOfThoseThatHaveBegun(t *testing.T) {
	p, e := manyChains(t, 16)
	e.Link(1, true)
	p.RequireSent(1, "status")

	p.Clear()
	certificate := p.Certify(vote.Statement{Kind: vote.Sync, Instance: 5, View: 1, Digest: request.NoOp.Digest})
	e.Receive(enginetest.Now, 1, Certified(certificate))
	e.Step(enginetest.Now)
	e.Link(1, true)
	p.RequireSent(2, "status")
}

func TestASkipTellsOnlyTheNextLeaderWhatIsPrepared(t *testing.T) {
	r := newChainRig(t, 0)
	r.certify(1, 2, 3)
	r.chain.Out.Sends = nil
	r.chain.skipView()

	next := r.chain.leader(r.chain.view + 1)
	var told consensus.Seats
	for _, send := range r.chain.Out.Sends {
		if send.To == consensus.Self {
			continue
		}
		told.Add(send.To)
		if hasTip := slices.Contains(send.Message.(sync).prepared, r.chain.tip); hasTip != (send.To == next) {
			t.Errorf("seat %d is sent the tip: %v, and seat %d leads next", send.To, hasTip, next)
		}
	}
	if told.Len() != 3 || !told.Has(next) {
		t.Errorf("the sync went to %d others, and seat %d leads next", told.Len(), next)
	}
}

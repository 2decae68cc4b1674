package sim

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/geobft"
	"github.com/quorate-net/quorate/consensus/poe"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/kv"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/membership/fixture"
	"github.com/quorate-net/quorate/node/replica/message"
)

// tagProposal starts a proposal of the protocols that are built on package core, and
// tagVote any of their other votes.
const (
	tagVote     = 1
	tagProposal = 2
	tagShare    = 13
)

// D sleeps while the network grows from four to seven. Then A and B, who are only f
// today, would make a quorum of epoch 0 with it.
func TestTwoFoundersCannotForkAThirdThatKnowsItsEpochEnded(t *testing.T) {
	s := stage(t, poe.Protocol, 4)
	w, d := s.w, s.w.process("D")
	s.play("kill D")
	for _, name := range []string{"E", "F", "G"} {
		s.play("add "+name, "start "+name, "skip 5s")
	}
	s.requireOfB("of 7 validators")
	s.play("drop all to D", "start D")
	w.extend(d.lineage, w.lineage)

	c := w.clients[0]
	batch := request.NewBatch(d.clock().UnixMilli(), []*request.Request{c.sign(c.body(kv.Txn{Then: []kv.Op{kv.Add("fork", 1)}}))})
	prepare := vote.Statement{Kind: vote.Prepare, Round: 1, Digest: batch.Digest}
	s.inject("proposal", slices.Concat([]byte{tagProposal}, codec.Encode(s.signAs(0, prepare)), codec.Encode(batch)), 0, 3)
	s.inject("prepare", slices.Concat([]byte{tagVote}, codec.Encode(s.signAs(1, prepare))), 1, 3)
	s.play("skip 100ms")
	if executed := d.status().Executed; executed > 0 {
		t.Errorf("D has executed, and signed for, %d blocks of another history", executed)
	}
	s.play("settle")
}

// I is a region by itself. It holds no key but its own.
func TestOneRegionCannotForgeEveryonesApproval(t *testing.T) {
	s := stage(t, geobft.Protocol, 4, 4, 1)
	w := s.w
	s.play("unplug I")
	action := membership.Action{Verb: membership.Propose, Change: membership.Change{Kind: membership.RemoveMember, Name: "A"}, Open: time.Hour}
	own, err := request.Sign(w.first.Network, fixture.Key("account", "I"), request.Body{
		Flags: request.Governance, Expiry: start.Add(time.Hour).UnixMilli(), Txns: [][]byte{codec.Encode(action)},
	})
	fixture.Must(t, err)
	var forged []*request.Request
	for _, m := range w.first.Validators[:7] {
		req, err := request.Parse(slices.Concat(m.AccountKey[:], own.Raw[len(m.AccountKey):]))
		fixture.Must(t, err)
		forged = append(forged, req)
	}
	batch := request.NewBatch(start.UnixMilli(), forged)
	certify := func(kind vote.Kind, digest sig.Hash) vote.Certificate {
		v := s.signAs(8, vote.Statement{Kind: kind, Instance: 2, Round: 1, Digest: digest})
		return vote.Certificate{Statement: v.Statement, Shares: []vote.Share{v.Share}}
	}
	share := handmade(slices.Concat([]byte{tagShare}, codec.Encode(certify(vote.Commit, batch.Digest)), codec.Encode(batch), []byte{1}))
	header := ledger.Header{Height: 1, Round: 1, Parent: w.first.Network, Batch: batch.Digest}
	block := ledger.Sealed{Anchor: ledger.Anchor{Header: header, Proof: ledger.Proof{Cert: certify(vote.Checkpoint, header.Hash())}}, Batch: batch}
	for _, m := range []message.Message{message.EngineMessage{Message: share}, message.Blocks{Height: 1, Blocks: []ledger.Sealed{block}}} {
		if _, err := w.decoders[0].Decode(codec.Encode(m)); !strings.Contains(fmt.Sprint(err), "request with a bad signature") {
			t.Errorf("%T: got %v", m, err)
		}
	}

	// Nor can it name the next validators by itself.
	alone := membership.Roster{Ordering: w.first.Ordering, Members: w.first.Members[8:]}
	header.Next = alone.Outline().Hash()
	for _, kind := range []vote.Kind{vote.CheckCommit, vote.Checkpoint} {
		handover := ledger.Handover{Anchor: ledger.Anchor{Header: header, Proof: ledger.Proof{Cert: certify(kind, header.Hash())}}, Next: alone.Outline()}
		if w.lineage.Extend(codec.Encode(handover)) == nil {
			t.Errorf("its %s vote ends the epoch", kind)
		}
	}
}

func TestAProgramStopsAtRulesThatItLacks(t *testing.T) {
	s := stage(t, poe.Protocol, 4)
	s.w.propose(membership.UpgradeTo(membership.Rules{Version: 99, Release: "9.1.0"}), 0)
	s.w.runFor(time.Second)
	if !strings.Contains(fmt.Sprint(s.w.failure), "rules 99, which need quorate 9.1.0") {
		t.Errorf("got %v", s.w.failure)
	}
}

// All clocks jump a day ahead, and are corrected with one request committed and another
// half-way.
func TestWritesGoOnAfterAllClocksWereAhead(t *testing.T) {
	const day = 24 * time.Hour
	eachProtocol(t, func(t *testing.T, protocol consensus.Protocol) {
		s := stage(t, protocol, 4)
		w := s.w
		setClocks := func(skew time.Duration) {
			s.play("kill A,B,C,D")
			for _, p := range w.procs {
				p.skew = skew
			}
			s.play("start A,B,C,D")
		}
		s.play("submit A x", "skip 1s")
		resubmitFirst := s.last
		w.clockError = day
		setClocks(day)
		s.play("submit A x", "skip 1s")
		resubmitSecond := s.last
		s.play("submit A x", "skip 2500us")
		setClocks(0)
		w.clockError = day - w.now // ledger time now stands still
		corrected := w.now
		s.play("submit B x", "await B x=4")
		if took := w.now - corrected; took > time.Minute {
			t.Errorf("a write took %v", took)
		}
		resubmitFirst()
		resubmitSecond()
		// A member's own requests must get through too.
		s.play("wipe D", "start D", "settle")
		s.requireOfB("epoch 1")
		s.requireOfB("x=4")
	})
}

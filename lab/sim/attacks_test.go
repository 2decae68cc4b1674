package sim

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/geobft"
	"github.com/quorate-net/quorate/consensus/pbft"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/node/replica/message"
)

// These attacks need messages or timing that neither a trick nor a transcript has.

func stage(t *testing.T, protocol consensus.Protocol, sizes ...int) *script {
	s := &script{t: t}
	s.prepare(protocol, sizes)
	s.boot()
	return s
}

func (s *script) play(lines ...string) {
	s.t.Helper()
	for _, line := range lines {
		words := strings.Fields(line)
		s.do(words[0], words[1:])
		if s.w.failure != nil {
			s.t.Fatalf("%s: %v", line, s.w.failure)
		}
	}
}

// requireOfB looks at B, which is honest in all these.
func (s *script) requireOfB(text string) {
	s.t.Helper()
	if got := describe(s.w.process("B")); !strings.Contains(got, text) {
		s.t.Errorf("B is %q, want %q", got, text)
	}
}

func (s *script) signAs(seat int, st vote.Statement) vote.Vote {
	p := s.w.procs[seat]
	return s.w.first.Committee.Sign(p.keys[p.member.ValidatorKey], seat, st)
}

// handmade is an engine's message as bytes.
type handmade []byte

func (m handmade) Encode(w *codec.Writer) { w.Raw(m) }
func (m handmade) String() string         { return "handmade" }

// inject delivers a message of the kind at once, ahead of all on the links.
func (s *script) inject(kind string, body []byte, from int, to ...int) {
	w := s.w
	f := w.net.decode(w.decoders[0], codec.Encode(message.EngineMessage{Message: handmade(body)}))
	if f.kind != kind {
		s.t.Fatalf("made %s, want a %s", f, kind)
	}
	for _, seat := range to {
		w.after(0, func() { w.procs[seat].receive(w.procs[from], f) })
	}
}

// The no-ops leave the vote log, and the blocks after them never reach a ledger.
func TestNoOpsThenPowerCut(t *testing.T) {
	s := stage(t, pbft.Protocol, 4)
	s.play("submit A x patient", "skip 1s")
	for round := range uint64(20) {
		noOp, m := request.NewBatch(0, nil), new(codec.Writer)
		m.Byte(2)
		s.signAs(0, vote.Statement{Kind: vote.Prepare, Round: 2 + round, Digest: noOp.Digest}).Encode(m)
		noOp.Encode(m)
		s.inject("proposal", m.Data(), 0, 1, 2, 3)
		s.play("skip 20ms")
	}
	s.play("skip 1s", "repeat 2 submit A x patient; skip 15ms")
	s.requireOfB("x=3")
	s.play("unplug A,B,C,D", "start A,B,C,D", "settle")
	s.requireOfB("x=3")
}

// H completes each remote view change first, and shows it to its own region only.
func TestKeepingARequestBackDoesNotSaveAHoarder(t *testing.T) {
	s := stage(t, geobft.Protocol, 4, 4)
	s.play("drop share,recovered-share from A", "drop remote,remote-view-change from H")
	seen := map[uint64][]vote.Vote{}
	s.w.net.tap = func(from, to *process, f *frame) {
		v, _ := f.vote()
		if f.kind != "remote" || to.name != "H" || from.name != "E" && from.name != "F" {
			return
		}
		seen[v.View] = append(seen[v.View], v)
		if len(seen[v.View]) == 2 {
			votes, m := append(seen[v.View], s.signAs(7, v.Statement)), new(codec.Writer)
			if votes[0].Signer > votes[1].Signer {
				votes[0], votes[1] = votes[1], votes[0]
			}
			m.Byte(16)
			codec.WriteList(m, votes, vote.Vote.Encode)
			s.inject("remote-view-change", m.Data(), 7, 4, 5, 6)
		}
	}
	s.play("hand F x", "skip 2s")
	if len(seen) == 0 {
		t.Error("the attack never began")
	}
	s.requireOfB("in view 1,")
}

// H saves the requests that a partition kept back, and delivers them one by one.
func TestSavedRequestsDeposeOnePrimaryAtMost(t *testing.T) {
	s := stage(t, geobft.Protocol, 4, 4)
	var saved []*frame
	s.w.net.tap = func(from, _ *process, f *frame) {
		if f.kind == "remote-view-change" && from.name == "H" && (saved == nil || f.String() != saved[len(saved)-1].String()) {
			saved = append(saved, f)
		}
	}
	// Heartbeats pass, or the regions would take each other to be far away, and wait.
	const kinds = "share,recovered-share,offer,payload,remote-view-change,checkpoint,blocks"
	s.play("drop "+kinds+" from A,B,C,D to E,F,G,H", "drop "+kinds+" from E,F,G,H to A,B,C,D", "hand F x", "skip 58s", "undrop", "hand B y", "skip 10s")
	s.w.net.tap = nil
	if len(saved) < 5 {
		t.Fatalf("only %d requests were saved", len(saved))
	}
	before := s.w.process("B").status().View
	for _, f := range saved {
		s.w.process("B").receive(s.w.process("H"), f)
		s.play("skip 2100ms")
	}
	if after := s.w.process("B").status().View; after > before+1 {
		t.Errorf("the view went from %d to %d", before, after)
	}
}

// A censors, E shares late so that A is excused, and with I and M they end each
// epoch before the request has starved.
func TestEndingEpochsDoesNotSaveACensor(t *testing.T) {
	s := stage(t, geobft.Protocol, 4, 4, 4, 4)
	w := s.w
	s.play("drop forward to A", "drop share from E to A,B,C,D")
	w.net.tap = func(from, to *process, f *frame) {
		if f.kind == "share" && from.name == "E" && to.name < "E" {
			w.after(300*time.Millisecond, func() { to.receive(from, f) })
		}
	}
	s.play("hand F load", "skip 100ms", "hand B victim")
	for turn := range 3 {
		s.play("repeat 16 hand F load; skip 500ms")
		p := w.procs[4*turn]
		ready, err := request.Sign(w.first.Network, p.keys[p.member.AccountKey], request.Body{
			Nonce: request.NewNonce(request.Session{1}, 1), Flags: request.Governance, Expiry: p.clock().Add(request.Lifetime).UnixMilli(),
			Txns: [][]byte{codec.Encode(membership.Action{Verb: membership.Ready, Number: 7})},
		})
		w.must(err)
		w.clients[0].handOver(ready, w.process("F"))
	}
	s.requireOfB("epoch 2")
	s.requireOfB("victim=1")
}

// marked adds up a mark over the running replicas.
func (s *script) marked(mark consensus.Mark) (n int) {
	for _, p := range s.w.procs {
		if p.replica != nil && p.honest() {
			n += p.replica.Marks()[mark]
		}
	}
	return n
}

// watch collects the distinct messages that are sent from now on and contain the text.
func (s *script) watch(text string) *[]string {
	seen := new([]string)
	s.w.net.tap = func(_, _ *process, f *frame) {
		if m := f.String(); strings.Contains(m, text) && !slices.Contains(*seen, m) {
			*seen = append(*seen, m)
		}
	}
	return seen
}

// slowWrites hands B one write after another, and counts those that take longer than the limit.
func (s *script) slowWrites(count int, limit time.Duration) (slow int) {
	s.t.Helper()
	for i := range count {
		began := s.w.now
		s.play("hand B x", fmt.Sprintf("await B x=%d", i+1))
		if s.w.now-began > limit {
			slow++
		}
	}
	return slow
}

package sim

import (
	"slices"
	"testing"

	"github.com/quorate-net/quorate/consensus/poe"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/ledger/kv"
	"github.com/quorate-net/quorate/node/replica/message"
)

const tagNewView = 5

// summaryOf encodes what a view state signs.
func summaryOf(decided uint64, prepared ...vote.Statement) []byte {
	var w codec.Writer
	w.Uint(decided)
	codec.WriteList(&w, prepared, vote.Statement.Encode)
	return w.Data()
}

// reportIn returns the summary of a view state, with its signature, as a new-view lists it.
func reportIn(f *frame) []byte {
	r := codec.NewReader(codec.Encode(f.engineMessage())[1:])
	signed := vote.ReadVote(r)
	vote.ReadOptional(r)
	held := codec.ReadList(r, 32, func(r *codec.Reader) vote.Statement { return vote.ReadCertificate(r).Statement })
	return slices.Concat(summaryOf(0, held...), codec.Encode(signed.Share))
}

func (s *script) reportOfB(summary []byte) []byte {
	signed := s.signAs(1, vote.Statement{Kind: vote.ViewState, View: 1, Digest: sig.Sum("quorate/1/view-state", summary)})
	return slices.Concat(summary, codec.Encode(signed.Share))
}

// emptyNewView is B's start of view 1, with no commit and no plan.
func (s *script) emptyNewView(reports ...[]byte) []byte { return s.newViewAfter(nil, reports...) }

// newViewAfter is the same, with a commit.
func (s *script) newViewAfter(commit *vote.Certificate, reports ...[]byte) []byte {
	var signed, m codec.Writer
	signed.Uint(0)
	codec.WriteList(&signed, reports, func(report []byte, w *codec.Writer) { w.Raw(report) })
	m.Byte(tagNewView)
	s.signAs(1, vote.Statement{Kind: vote.NewView, View: 1, Digest: sig.Sum("quorate/1/new-view", signed.Data())}).Encode(&m)
	m.Raw(signed.Data())
	vote.WriteOptional(&m, commit)
	codec.WriteList(&m, nil, (*vote.Certificate).Encode)
	return m.Data()
}

// A alone has committed round 1. B, the next primary, tries to start view 1 without it,
// and to commit another batch there with C and D.
func TestAFalseNewViewForksNothing(t *testing.T) {
	for name, lie := range map[string]func(s *script, genuine [][]byte) []byte{
		"forged view states": func(s *script, _ [][]byte) []byte {
			unsigned := func(seat int) []byte { return slices.Concat(summaryOf(0), codec.Encode(vote.Share{Signer: seat})) }
			return s.emptyNewView(s.reportOfB(summaryOf(0)), unsigned(2), unsigned(3))
		},
		"a commit that it cannot show": func(s *script, genuine [][]byte) []byte {
			return s.emptyNewView(s.reportOfB(summaryOf(1000)), genuine[2], genuine[3])
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := &script{t: t}
			s.prepare(poe.Protocol, []int{4})
			w := s.w
			w.corrupt(s.procs("B"), nil, nil)
			s.boot()
			sendAsB := func(parts ...[]byte) {
				f := w.net.decode(w.decoders[0], codec.Encode(message.EngineMessage{Message: handmade(slices.Concat(parts...))}))
				w.process("C").receive(w.process("B"), f)
				w.process("D").receive(w.process("B"), f)
				s.play("skip 10ms")
			}
			genuine := make([][]byte, 4)
			var forked *vote.Statement
			w.net.tap = func(_, _ *process, f *frame) {
				v, _ := f.vote()
				if f.kind == "view-state" {
					genuine[v.Signer] = reportIn(f)
				}
				if f.kind == "check-commit" && v.View == 1 {
					forked = &v.Statement
				}
			}
			s.play("drop check-commit to B,C,D", "submit A x", "skip 20ms", "drop all from A,B", "skip 1100ms")
			sendAsB([]byte{tagVote}, codec.Encode(s.signAs(1, vote.Statement{Kind: vote.Failure})))
			if genuine[2] == nil || genuine[3] == nil {
				t.Fatal("the attack never began")
			}

			sendAsB(lie(s, genuine))
			c := w.clients[1]
			other := request.NewBatch(start.UnixMilli(), []*request.Request{c.sign(c.body(kv.Txn{Then: []kv.Op{kv.Add("y", 1)}}))})
			proposal := s.signAs(1, vote.Statement{Kind: vote.Prepare, View: 1, Round: 1, Digest: other.Digest})
			sendAsB([]byte{tagProposal}, codec.Encode(proposal), codec.Encode(other))
			if forked != nil {
				s.play("undrop", "drop all from A,B")
				sendAsB([]byte{tagVote}, codec.Encode(s.signAs(1, *forked)))
				t.Errorf("C or D signed %s", forked)
			}
		})
	}
}

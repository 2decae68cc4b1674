package rpc

import (
	"bytes"
	"testing"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/merkle"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/membership/fixture"
)

func FuzzDecode(f *testing.F) {
	epoch := fixture.Genesis("poe", 1).FirstEpoch(new(sig.Checker))
	req := fixture.Request(f, epoch.Network, 1, 1, []byte("txn"))
	outcome := ledger.Outcome{Results: []ledger.Result{{Code: "code", Data: []byte("data")}}, Path: merkle.Path{{Left: true}}}
	for _, m := range []Message{
		Submit{req}, Refusal{req.ID, Full}, Reply{1, true, []byte("no")},
		Answer{Outcome: outcome, Vote: vote.Vote{Statement: vote.Statement{Kind: vote.Seal, Digest: outcome.Header.Hash()}}},
		Query{1, TopicHistory, codec.Encode(HistoryQuery{Key: "k", Limit: 1})},
	} {
		f.Add(codec.Encode(m))
	}
	f.Fuzz(func(t *testing.T, frame []byte) {
		m, err := Decode(frame)
		if err != nil {
			return
		}
		if !bytes.Equal(codec.Encode(m), frame) {
			t.Errorf("%T has a second encoding", m)
		}
		switch m := m.(type) {
		case Submit:
			if epoch.Requests.Verify(m.Request) == nil && !bytes.Equal(m.Request.Raw, req.Raw) {
				t.Error("a changed request verifies")
			}
		case Answer:
			if proven, _ := ledger.NewCollector(req).Add(epoch.Committee, m.Outcome, m.Vote); proven != nil {
				t.Error("an unsigned answer proves a result")
			}
		case Query:
			_, _ = codec.Decode(m.Body, ReadHistoryQuery)
		}
	})
}

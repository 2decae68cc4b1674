package client

import (
	"bytes"
	"testing"

	"github.com/quorate-net/quorate/internal/fixture"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/store"
	"github.com/quorate-net/quorate/internal/textfile"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/kv"
)

// packedReceipt proves the second of three transactions, in the second of two
// requests.
func packedReceipt(t testing.TB) (receipt, genesis []byte) {
	g := fixture.Genesis("poe", 4)
	epoch := g.FirstEpoch(new(sig.Checker))
	lineage := ledger.NewLineage(epoch)
	l, err := ledger.Open(store.NewMemory(), lineage, kv.App{})
	fixture.Must(t, err)
	secret, _ := kv.Encode(Txn{Then: []Op{Put("neighbour", nil)}})
	own, _ := kv.Encode(Txn{Then: []Op{Put("own", nil)}})
	req := fixture.Request(t, epoch.Network, 2, 1, secret, own, secret)
	b, err := l.Execute(1, 0, request.NewBatch(0, []*request.Request{fixture.Request(t, epoch.Network, 1, 1, secret), req}))
	fixture.Must(t, err)
	r, collector := &Receipt{lineage: lineage, index: 1}, ledger.NewCollector(req)
	cert := fixture.Certify(epoch, vote.Statement{Kind: vote.CheckCommit, Round: 1, Digest: b.Hash})
	for _, share := range cert.Shares {
		r.proven, err = collector.Add(epoch.Committee, b.Outcome(b.Records[1]), vote.Vote{Statement: cert.Statement, Share: share})
		fixture.Must(t, err)
	}
	receipt, err = r.MarshalJSON()
	fixture.Must(t, err)
	genesis, err = textfile.FormatJSON(g)
	fixture.Must(t, err)
	return receipt, genesis
}

func TestReceiptShowsNothingOfPackedNeighbours(t *testing.T) {
	receipt, genesis := packedReceipt(t)
	if _, err := Verify(receipt, genesis); err != nil || !bytes.Contains(receipt, []byte("own")) || bytes.Contains(receipt, []byte("neighbour")) {
		t.Errorf("error %v for %s", err, receipt)
	}
}

func FuzzVerify(f *testing.F) {
	receipt, genesis := packedReceipt(f)
	f.Add(receipt)
	f.Fuzz(func(t *testing.T, data []byte) {
		if _, err := Verify(data, genesis); err == nil && !sameJSON(data, receipt) {
			t.Errorf("a different receipt verifies: %s", data)
		}
	})
}

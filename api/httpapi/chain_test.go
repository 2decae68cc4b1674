package httpapi

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/kv"
	"github.com/quorate-net/quorate/ledger/store"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/membership/fixture"
)

// stored is a backend with a ledger and no node, so that nothing sweeps it.
type stored struct {
	Node
	ledger *ledger.Ledger
}

func (s stored) View() ledger.View        { return s.ledger.View }
func (s stored) Epoch() *membership.Epoch { return s.ledger.Epoch() }

func TestBlockIsPrunedBeforeItIsDeleted(t *testing.T) {
	epoch := fixture.Genesis("poe", 4).FirstEpoch(new(sig.Checker))
	l, err := ledger.Open(store.NewMemory(), ledger.NewLineage(epoch), kv.App{})
	fixture.Must(t, err)
	txn, err := kv.Encode(kv.Txn{Then: []kv.Op{kv.Put("k", nil)}})
	fixture.Must(t, err)
	for round := uint64(1); round <= 2; round++ {
		b, err := l.Execute(round, 0, request.NewBatch(1000, []*request.Request{fixture.Request(t, epoch.Network, round, 2000, txn)}))
		fixture.Must(t, err)
		cert := fixture.Certify(epoch, vote.Statement{Kind: vote.CheckCommit, Round: round, Digest: b.Hash})
		fixture.Must(t, l.Commit(cert, func(*ledger.Block) {}))
	}
	_, err = l.Prune(1)
	fixture.Must(t, err)

	handler := New(stored{ledger: l}, Options{Token: "token", Metrics: noMetrics{}})
	for height, want := range []string{`"height":0`, `"pruned"`, `"height":2`, `"not_found"`} {
		r, w := httptest.NewRequestWithContext(t.Context(), http.MethodGet, fmt.Sprint("/v1/blocks/", height), nil), httptest.NewRecorder()
		r.Header.Set("Authorization", "Bearer token")
		handler.ServeHTTP(w, r)
		if !strings.Contains(w.Body.String(), want) {
			t.Errorf("block %d is %.80s, want %s", height, w.Body, want)
		}
	}
}

type noMetrics struct{ http.Handler }

func (m noMetrics) Counter(string) Counter { return m }
func (noMetrics) Inc()                     {}

package ledger_test

import (
	"crypto/sha256"
	"fmt"
	"hash"
	"math/rand/v2"
	"testing"

	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/store"
	"github.com/quorate-net/quorate/ledger/store/disk"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/membership/fixture"
)

// restlessApp takes a transaction as the seed of random calls, and returns a digest of all
// that it saw. It writes, scans and panics during scans, and often fails.
type restlessApp struct{}

func (restlessApp) Name() string { return "kv" }

func (restlessApp) Execute(state ledger.State, txn []byte) ledger.Result {
	run := restlessRun{state, rand.New(rand.NewChaCha8(sha256.Sum256(txn))), sha256.New()}
	for range 6 {
		run.step(0)
	}
	result := ledger.Result{Data: run.seen.Sum(nil)}
	if run.rng.IntN(3) == 0 {
		result.Code = "undone"
	}
	return result
}

type restlessRun struct {
	state ledger.State
	rng   *rand.Rand
	seen  hash.Hash
}

const restlessKeys = 10_000

func restlessKey(i int) string { return fmt.Sprintf("%04d", i%restlessKeys) }

func (r restlessRun) step(depth int) {
	at, length := r.rng.IntN(restlessKeys), 1+r.rng.IntN(1<<r.rng.IntN(13))
	switch choice := r.rng.IntN(100); {
	case choice < 10:
		r.state.Put(restlessKey(at), make([]byte, r.rng.IntN(5000)))
	case choice < 30:
		for i := range length {
			r.state.Put(restlessKey(at+i), nil)
		}
	case choice < 50:
		for i := range length {
			fmt.Fprint(r.seen, r.state.Delete(restlessKey(at+i)))
		}
	case choice < 51:
		panic("in mid-scan")
	case depth < 3:
		r.scan(restlessKey(at), length, depth)
	}
}

func (r restlessRun) scan(start string, length, depth int) {
	left := length
	r.state.Scan(start[:r.rng.IntN(3)], start, func(key string, entry ledger.Entry) bool {
		fmt.Fprint(r.seen, key, entry.Version, len(entry.Value))
		if r.rng.IntN(length) == 0 {
			r.step(depth + 1)
		}
		left--
		return left > 0
	})
}

// runRestlessly executes blocks, of which up to three are speculative at a time.
func (c *chain) runRestlessly(sync func() error) {
	for round := range 40 {
		var requests []*request.Request
		for i := range 3 {
			var txns [][]byte
			for j := range 8 {
				txns = append(txns, fmt.Append(nil, round, i, j))
			}
			requests = append(requests, c.request(txns...))
		}
		b := c.execute(requests...)
		if round%3 == 2 {
			cert := fixture.Certify(c.Epoch(), vote.Statement{Kind: vote.CheckCommit, Round: b.Round, Digest: b.Hash})
			fixture.Must(c.t, c.Commit(cert, func(*ledger.Block) {}))
		}
		if round%7 == 6 {
			fixture.Must(c.t, sync())
		}
	}
}

func TestScansGiveTheResultsOfTheFirstRelease(t *testing.T) {
	// Release 0.1.0 gives this hash. It copied and sorted all layers for each scan.
	const want = "a8f58d5c2325f8b637ed13c1eeddbae67dc2414fea232f60dcf9742ce37b5bde"
	db, err := disk.Open(t.TempDir())
	fixture.Must(t, err)
	defer db.Close()
	for name, s := range map[string]store.Store{"in memory": store.NewMemory(), "on disk": db} {
		c := newChainOn(t, restlessApp{}, membership.FirstRules())
		c.Ledger, err = ledger.Open(s, c.lineage, restlessApp{})
		fixture.Must(t, err)
		c.runRestlessly(s.Sync)
		if got := c.Tip().Hash.String(); got != want {
			t.Errorf("%s, the last block is %s", name, got)
		}
	}
}

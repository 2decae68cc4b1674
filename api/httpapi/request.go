package httpapi

import (
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/kv"
)

type requestJSON struct {
	ID      sig.Hash         `json:"id"`
	Status  rpc.RequestState `json:"status"`
	Height  uint64           `json:"height,omitempty"`
	Results []kv.Report      `json:"results,omitempty"`
}

func (s *server) request(c *call) error {
	name, wantsReceipt := strings.CutSuffix(c.arg, "/receipt")
	var id sig.Hash
	if err := id.UnmarshalText([]byte(name)); err != nil {
		return malformed(fmt.Errorf("not a request id: %w", err))
	}
	if err := s.requests.Acquire(c.limited(), 1); err != nil {
		return problemf(http.StatusTooManyRequests, "pool_full", "too many requests are being looked up, so try again")
	}
	defer s.requests.Release(1)
	if wantsReceipt {
		return s.receipt(c, id)
	}
	found, err := s.find(c, id, rpc.Unknown)
	if err != nil {
		return err
	}
	shown := requestJSON{ID: id, Status: found.State, Height: found.Height}
	for i, result := range found.Results {
		shown.Results = append(shown.Results, s.report(found.Txns[i], result, found.Governance))
	}
	return reply(c, http.StatusOK, shown)
}

// find believes a doubtful state only of a ledger that is up to date, as the write may have gone through another server.
func (s *server) find(c *call, id sig.Hash, doubtful ...rpc.RequestState) (Request, error) {
	found, err := s.Request(c.limited(), id)
	if err == nil && slices.Contains(doubtful, found.State) {
		if err := s.awaitFresh(c); err != nil {
			return found, err
		}
		found, err = s.Request(c.limited(), id)
	}
	return found, s.explainRead(err)
}

// report decodes a transaction only if it was executed as a key-value one. Another application gives the
// same bytes another meaning.
func (s *server) report(txn []byte, result ledger.Result, governance bool) kv.Report {
	if !s.keyValue || governance {
		txn = nil
	}
	return kv.ReportOf(txn, result)
}

func (s *server) receipt(c *call, id sig.Hash) error {
	p := c.params("index")
	index := p.number("index")
	if p.err != nil {
		return malformed(p.err)
	}
	found, err := s.findCommitted(c, id)
	if err != nil {
		return err
	}
	if index >= uint64(len(found.Txns)) {
		return problemf(http.StatusNotFound, "not_found", "the request's transactions have the indexes from 0 to %d", len(found.Txns)-1)
	}
	// The others were packed with the caller's, so a default would give some callers the wrong receipt.
	if p.Get("index") == "" && len(found.Txns) > 1 {
		return malformed(fmt.Errorf("the request has %d transactions, so pass the index that the write gave", len(found.Txns)))
	}
	file, err := found.Receipt(c.limited(), int(index))
	if err != nil {
		return s.explain(err, "a receipt needs the signatures of a quorum that has not pruned the request")
	}
	return c.send("application/json", file)
}

func (s *server) findCommitted(c *call, id sig.Hash) (Request, error) {
	found, err := s.find(c, id, rpc.Unknown, rpc.Pending)
	switch {
	case err != nil:
		return found, err
	case found.State != rpc.Committed:
		return found, problemf(http.StatusNotFound, "not_found", "the request is %s, so it has no receipt", found.State)
	case len(found.Txns) == 0:
		return found, problemf(http.StatusGone, "pruned", "the request is in block %d, which has been pruned", found.Height)
	}
	return found, nil
}

// mostLookUps bounds the requests that are being looked up or sent, as each is held whole.
const mostLookUps = 16

package httpapi

import (
	"fmt"
	"net/http"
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
	if wantsReceipt {
		return s.receipt(c, id)
	}
	return replyWithPage(s, c, func() (requestJSON, error) {
		found, err := s.Request(c.limited(), id)
		shown := requestJSON{ID: id, Status: found.State, Height: found.Height}
		for i, result := range found.Results {
			shown.Results = append(shown.Results, s.report(found.Txns[i], result, found.Governance))
		}
		return shown, err
	})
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
	if err := s.receipts.Acquire(c.limited(), 1); err != nil {
		return problemf(http.StatusTooManyRequests, "pool_full", "too many receipts are being made, so try again")
	}
	defer s.receipts.Release(1)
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
		return s.explain(err, "a receipt needs a quorum's signatures, so try again")
	}
	return c.send("application/json", file)
}

func (s *server) findCommitted(c *call, id sig.Hash) (Request, error) {
	found, err := s.Request(c.limited(), id)
	if err == nil && found.State != rpc.Committed {
		// The write may have been made through another server, which is a step ahead.
		if err := s.awaitFresh(c); err != nil {
			return found, err
		}
		found, err = s.Request(c.limited(), id)
	}
	switch {
	case err != nil:
		return found, s.explainRead(err)
	case found.State != rpc.Committed:
		return found, problemf(http.StatusNotFound, "not_found", "the request is %s, so it has no receipt", found.State)
	case len(found.Txns) == 0:
		return found, problemf(http.StatusGone, "pruned", "the request is in block %d, which has been pruned; ask a node that keeps it", found.Height)
	}
	return found, nil
}

// mostReceipts bounds the receipts that are being made or sent, as each holds its whole request.
const mostReceipts = 8

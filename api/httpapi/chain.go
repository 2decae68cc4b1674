package httpapi

import (
	"fmt"
	"net/http"
	"strconv"
	"time"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/kv"
	"github.com/quorate-net/quorate/membership"
)

// RequestState is how far a request has got, as far as this node knows.
type RequestState string

// The states of a request.
const (
	Pending   RequestState = "pending"
	Committed RequestState = "committed"
	Expired   RequestState = "expired"
	Unknown   RequestState = "unknown"
)

type blockJSON struct {
	ledger.Header
	Hash        sig.Hash          `json:"hash"`
	Time        time.Time         `json:"time"`
	Requests    []requestSummary  `json:"requests"`
	Certificate *vote.Certificate `json:"certificate,omitempty"`
}

type requestSummary struct {
	ID           sig.Hash `json:"id"`
	Account      string   `json:"account"`
	Transactions int      `json:"transactions"`
	// Content has the first transactions, as far as they were asked for.
	Content []txnJSON `json:"content,omitempty"`
}

// txnJSON has one of its fields.
type txnJSON struct {
	Txn        *kv.Txn `json:"transaction,omitempty"`
	Governance string  `json:"governance,omitempty"`
	Data       *[]byte `json:"transaction_base64,omitempty"`
}

// decodeTxn returns a key-value transaction only if it was executed as one. Another
// application gives the same bytes another meaning.
func (s *server) decodeTxn(req *request.Request, data []byte) (txn kv.Txn, ok bool) {
	if !s.keyValue || req.Flags&request.Governance != 0 {
		return txn, false
	}
	txn, err := kv.Decode(data)
	return txn, err == nil
}

func (s *server) showTxn(req *request.Request, data []byte) txnJSON {
	if req.Flags&request.Governance != 0 {
		if action, err := codec.Decode(data, membership.ReadAction); err == nil {
			return txnJSON{Governance: action.String()}
		}
	} else if txn, ok := s.decodeTxn(req, data); ok {
		return txnJSON{Txn: &txn}
	}
	return txnJSON{Data: &data}
}

func (s *server) block(c *call) error {
	height, err := strconv.ParseUint(c.arg, 10, 64)
	if err != nil {
		return malformed(fmt.Errorf("the height must be a whole number, not %.40q", c.arg))
	}
	p := c.params("transactions")
	wanted := int(min(p.number("transactions"), request.MaxBatchTxns))
	if p.err != nil {
		return malformed(p.err)
	}
	// Block 0 stands for the genesis.
	out := blockJSON{Hash: s.Epoch().Eras[0].Network, Requests: []requestSummary{}}
	if height > 0 {
		b, found, err := s.View().Block(height)
		if err != nil {
			return err
		} else if base := s.View().Base(); height <= base {
			// It may be stored until the sweep reaches it, but the status says that it is gone.
			return problemf(http.StatusNotFound, "pruned", "this node has pruned the blocks up to %d", base)
		} else if !found {
			return problemf(http.StatusNotFound, "not_found", "this node has not committed block %d", height)
		}
		out.Header, out.Hash, out.Certificate = b.Header, b.Header.Hash(), &b.Proof.Cert
		for _, req := range b.Batch.Requests {
			summary := requestSummary{ID: req.ID, Account: s.accountName(req.Account), Transactions: len(req.Txns)}
			for _, txn := range req.Txns[:min(wanted, len(req.Txns))] {
				summary.Content, wanted = append(summary.Content, s.showTxn(req, txn)), wanted-1
			}
			out.Requests = append(out.Requests, summary)
		}
	}
	out.Time = time.UnixMilli(out.Header.Time).UTC()
	return reply(c, http.StatusOK, out)
}

// accountName gives the key of an account that has since been removed.
func (s *server) accountName(key sig.PublicKey) string {
	if account := s.Epoch().Account(key); account != nil {
		return account.Name
	}
	return key.String()
}

type requestJSON struct {
	ID      sig.Hash     `json:"id"`
	Status  RequestState `json:"status"`
	Height  uint64       `json:"height,omitempty"`
	Results []resultJSON `json:"results,omitempty"`
}

// resultJSON is the result of one transaction.
type resultJSON struct {
	*kv.Outcome
	Failure string `json:"failure,omitempty"`
	// Data is for a transaction that is not the key-value kind.
	Data []byte `json:"result_base64,omitempty"`
}

func (s *server) request(c *call) (err error) {
	var out requestJSON
	if err := out.ID.UnmarshalText([]byte(c.arg)); err != nil {
		return malformed(fmt.Errorf("not a request id: %w", err))
	}
	// The pool first: a request that commits in between is then not missed.
	out.Status, err = s.RequestState(c.r.Context(), out.ID)
	if err != nil {
		return s.explain(err, "try again")
	}
	record, err := s.View().Record(out.ID)
	if err != nil {
		return err
	}
	if record != nil {
		out.Status, out.Height = Committed, record.Height
		out.Results, err = s.results(record)
		if err != nil {
			return err
		}
	}
	return reply(c, http.StatusOK, out)
}

func (s *server) results(record *ledger.Record) ([]resultJSON, error) {
	b, found, err := s.View().Block(record.Height)
	if err != nil || !found {
		return nil, err
	}
	for _, req := range b.Batch.Requests {
		if req.ID == record.ID && record.Ran(req.Txns) {
			return s.showResults(req, record), nil
		}
	}
	return nil, fmt.Errorf("block %d lacks the request", record.Height)
}

func (s *server) showResults(req *request.Request, record *ledger.Record) []resultJSON {
	shown := make([]resultJSON, len(req.Txns))
	for i, result := range record.Results {
		shown[i] = resultJSON{Failure: result.Code, Data: result.Data}
		if txn, ok := s.decodeTxn(req, req.Txns[i]); ok {
			if outcome, err := kv.DecodeOutcome(txn, result); err == nil {
				shown[i] = resultJSON{Outcome: &outcome}
			}
		}
	}
	return shown
}

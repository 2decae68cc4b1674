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
	"github.com/quorate-net/quorate/ledger/kv/mvcc"
	"github.com/quorate-net/quorate/membership"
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
	// Etcd describes a transaction that came through etcd's API.
	Etcd []string `json:"etcd,omitempty"`
	Data *[]byte  `json:"transaction_base64,omitempty"`
}

// showTxn shows a key-value transaction only if it was executed as one. Another
// application gives the same bytes another meaning.
func (s *server) showTxn(req *request.Request, data []byte) txnJSON {
	if req.Flags&request.Governance != 0 {
		if action, err := codec.Decode(data, membership.ReadAction); err == nil {
			return txnJSON{Governance: action.String()}
		}
	} else if s.keyValue {
		if txn, err := kv.Decode(data); err == nil {
			return txnJSON{Txn: &txn}
		}
		return txnJSON{Etcd: mvcc.Describe(data), Data: &data}
	}
	return txnJSON{Data: &data}
}

func (s nodeServer) block(c *call) error {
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
		b, found, err := s.node.View().Block(height)
		if err != nil {
			return err
		} else if base := s.node.View().Base(); height <= base {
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

package client

import (
	"time"

	"github.com/quorate-net/quorate/ledger"
)

// Receipt proves that a transaction gave a result, for good. Its JSON form can
// be checked by anyone who has the genesis, with Verify or quorate verify.
type Receipt struct {
	lineage *ledger.Lineage
	// A receipt from a call has proven and index, and makes its Merkle path only
	// when asked. One from a file has loaded.
	proven *ledger.Proven
	index  int
	loaded *ledger.Receipt
}

func (r *Receipt) whole() *ledger.Receipt {
	if r.loaded != nil {
		return r.loaded
	}
	return r.proven.Receipt(r.index)
}

func (r *Receipt) header() *ledger.Header {
	if r.loaded != nil {
		return &r.loaded.Header
	}
	return &r.proven.Header
}

// Height is the height of the block that holds the transaction.
func (r *Receipt) Height() uint64 { return r.header().Height }

// Time is that block's time.
func (r *Receipt) Time() time.Time { return time.UnixMilli(r.header().Time).UTC() }

// Block is that block's hash.
func (r *Receipt) Block() string { return r.header().Hash().String() }

// Request is the id of the request that carried the transaction.
func (r *Receipt) Request() string { return r.whole().Request.String() }

// Transaction is the transaction as the application saw it.
func (r *Receipt) Transaction() []byte { return r.whole().Txn }

// Result is the result as the application gave it.
func (r *Receipt) Result() ledger.Result {
	if r.loaded != nil {
		return r.loaded.Result
	}
	return r.proven.Result(r.index)
}

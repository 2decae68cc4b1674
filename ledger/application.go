// Package ledger executes ordered batches into a chain of blocks, and proves
// their results.
//
// Only [Application], [State], [Reader], [Entry] and [Result] are an API for
// other programs.
package ledger

import (
	"bytes"
	"time"
)

// Application gives transactions their meaning. The ledger adds ordering,
// atomicity, rollback, history and proofs.
type Application interface {
	// Name must match the "application" of the genesis.
	Name() string
	// Execute runs one transaction. It must depend on nothing but its arguments
	// and change nothing but the state: it runs on every node, and again after a
	// rollback. The transaction is any bytes that an account signed.
	Execute(state State, txn []byte) Result
}

// Result is the outcome of one transaction. It is hashed into the block.
type Result struct {
	// Code is empty on success. Otherwise it names the failure in at most 64
	// bytes, and the transaction's writes are discarded.
	Code string
	Data []byte
}

// Equal reports whether two results have the same code and data.
func (r Result) Equal(other Result) bool {
	return r.Code == other.Code && bytes.Equal(r.Data, other.Data)
}

// Entry is the value of a key.
type Entry struct {
	Value []byte
	// Version numbers the transaction that wrote the value. Versions rise across
	// the whole ledger, from 1, so a key never has the same one twice.
	Version uint64
}

// Reader reads an application's keys. Values must not be changed.
type Reader interface {
	Get(key string) (entry Entry, found bool)
	// Scan visits the keys with the prefix in order, from start on, until visit
	// returns false.
	Scan(prefix, start string, visit func(key string, entry Entry) bool)
}

// State is what one transaction sees and changes. It reads its own writes.
type State interface {
	Reader
	Put(key string, value []byte)
	// Delete reports whether the key existed.
	Delete(key string) bool
	// Version is the version that this transaction's writes get.
	Version() uint64
	// Account is the name of the account that signed the transaction.
	Account() string
	// Time is the block's time.
	Time() time.Time
}

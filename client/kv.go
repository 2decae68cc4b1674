package client

import (
	"context"
	"errors"

	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/ledger/kv"
)

// The types of the built-in key-value application.
type (
	// Txn is atomic. If all its conditions hold it runs Then, and otherwise Else.
	Txn = kv.Txn
	// Op is made by Get, Put, Delete or Add.
	Op = kv.Op
	// Condition is made by HasValue, HasVersion, Exists, Greater or Less.
	Condition = kv.Condition
	// Outcome is what a transaction did.
	Outcome = kv.Outcome
	// OpResult is the result of one operation.
	OpResult = kv.OpResult
	// Failure is the error for a transaction that failed and changed nothing.
	Failure = kv.Failure
	// Query asks for a page of keys.
	Query = kv.Query
	// Page is one answer to a Query.
	Page = kv.Page
	// Item is a key with its value.
	Item = kv.Item
	// History is one page of a key's changes, oldest first.
	History = kv.History
	// Change is one version of a key.
	Change = kv.Change
)

// ErrLimit is wrapped by the errors for input that is too large.
var ErrLimit = kv.ErrLimit

// Get reads a key.
func Get(key string) Op { return kv.Get(key) }

// Put sets a key.
func Put(key string, value []byte) Op { return kv.Put(key, value) }

// Delete removes a key.
func Delete(key string) Op { return kv.Delete(key) }

// DeletePrefix removes all keys with a prefix, which must not be empty. The account must be allowed to
// write the whole prefix.
func DeletePrefix(prefix string) Op { return kv.DeletePrefix(prefix) }

// Add adds to a decimal 64-bit integer. A missing key is 0. An overflow, or a
// value that is no such number, fails the transaction.
func Add(key string, delta int64) Op { return kv.Add(key, delta) }

// HasValue holds if the key exists with the value.
func HasValue(key string, value []byte) Condition { return kv.HasValue(key, value) }

// HasVersion holds if the key has the version. A missing key has version 0.
func HasVersion(key string, version uint64) Condition { return kv.HasVersion(key, version) }

// Exists holds if the key's existence is as given.
func Exists(key string, exists bool) Condition { return kv.Exists(key, exists) }

// Greater holds if the key's number is above n. A missing key is 0.
func Greater(key string, n int64) Condition { return kv.Greater(key, n) }

// Less holds if the key's number is below n. A missing key is 0.
func Less(key string, n int64) Condition { return kv.Less(key, n) }

// Txn executes a transaction. If the error is a *Failure, the receipt proves
// that failure.
func (c *Client) Txn(ctx context.Context, txn Txn) (Outcome, *Receipt, error) {
	return c.TxnOnce(ctx, "", txn)
}

// TxnOnce is Txn under an idempotency key, as for SubmitOnce.
func (c *Client) TxnOnce(ctx context.Context, key string, txn Txn) (Outcome, *Receipt, error) {
	data, err := kv.Encode(txn)
	if err != nil {
		return Outcome{}, nil, err
	}
	receipt, err := c.SubmitOnce(ctx, key, data)
	if err != nil {
		return Outcome{}, nil, err
	}
	outcome, err := kv.DecodeOutcome(txn, receipt.Result())
	return outcome, receipt, err
}

// ErrConditionFailed means that a conditional write changed nothing.
var ErrConditionFailed = errors.New("a condition does not hold, so nothing was changed")

// PutIf sets a key if all the conditions hold. If the error is ErrConditionFailed, the receipt proves that.
func (c *Client) PutIf(ctx context.Context, key string, value []byte, conditions ...Condition) (*Receipt, error) {
	outcome, receipt, err := c.Txn(ctx, Txn{If: conditions, Then: []Op{Put(key, value)}})
	if err == nil && !outcome.Succeeded {
		err = ErrConditionFailed
	}
	return receipt, err
}

// DeletePrefix removes all keys with a prefix in one transaction, and returns how many there were.
func (c *Client) DeletePrefix(ctx context.Context, prefix string) (deleted uint64, receipt *Receipt, err error) {
	outcome, receipt, err := c.Txn(ctx, Txn{Then: []Op{DeletePrefix(prefix)}})
	if err != nil {
		return 0, receipt, err
	}
	return outcome.Results[0].Deleted, receipt, nil
}

// Put sets a key.
func (c *Client) Put(ctx context.Context, key string, value []byte) (*Receipt, error) {
	_, receipt, err := c.Txn(ctx, Txn{Then: []Op{Put(key, value)}})
	return receipt, err
}

// Delete removes a key, whether or not it exists.
func (c *Client) Delete(ctx context.Context, key string) (*Receipt, error) {
	_, receipt, err := c.Txn(ctx, Txn{Then: []Op{Delete(key)}})
	return receipt, err
}

// Get reads a key in a block of its own, so that there is a receipt. If the error is ErrNotFound,
// the receipt proves that. Where no receipt is needed, Read is far cheaper.
func (c *Client) Get(ctx context.Context, key string) (Item, *Receipt, error) {
	outcome, receipt, err := c.Txn(ctx, Txn{Then: []Op{Get(key)}})
	if err != nil {
		return Item{}, receipt, err
	}
	item, err := itemOf(outcome.Results[0])
	return item, receipt, err
}

func itemOf(got OpResult) (Item, error) {
	if !got.Found {
		return Item{}, ErrNotFound
	}
	return Item{Key: got.Key, Value: got.Value, Version: got.Version}, nil
}

// Scan reads one page of keys, in the way of Read. Each page is a read of its own. For pages of one
// moment, use Hold.
func (c *Client) Scan(ctx context.Context, q Query) (Page, error) {
	data, err := kv.EncodeQuery(q)
	if err != nil {
		return Page{}, err
	}
	result, err := c.read(ctx, data, false)
	if err != nil {
		return Page{}, err
	}
	return kv.DecodePage(result.Result)
}

// History reads a page of a key's changes, from the version start on. A limit
// of 0 means 1,000. The page is one on which f+1 validators agree.
func (c *Client) History(ctx context.Context, key string, start uint64, limit int) (History, error) {
	limit, err := kv.PageLimit(limit)
	if err != nil {
		return History{}, err
	}
	if err := kv.CheckKey(key); err != nil {
		return History{}, err
	}
	height, err := c.Height(ctx)
	if err != nil {
		return History{}, err
	}
	q := rpc.HistoryQuery{Key: key, Start: start, Limit: limit, Height: height}
	page, err := c.agreedHistory(ctx, q)
	return kv.HistoryOf(page), err
}

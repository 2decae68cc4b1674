package kv

import (
	"bytes"
	"slices"
	"strconv"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/kv/mvcc"
)

// Name is the application's name in a genesis.
const Name = "kv"

// The ways in which a transaction fails. The result's data is the key.
const (
	codeMalformed  = "malformed"
	codeNotANumber = "not_a_number"
	codeOverflow   = "overflow"
)

// App is the key-value application.
type App struct{}

// Name implements ledger.Application.
func (App) Name() string { return Name }

// Execute implements ledger.Application.
func (App) Execute(state ledger.State, data []byte) ledger.Result {
	if len(data) > 0 && data[0] == tagScan {
		return executeScan(state, data)
	}
	full, isFull := state.(ledger.FullState)
	wide := isFull && full.Rules().WideKeyValue
	if wide && mvcc.Owns(data) {
		return mvcc.Execute(full, data)
	}
	txn, err := Decode(data)
	if err == nil && !wide {
		err = txn.checkNarrow()
	}
	if err != nil {
		return ledger.Result{Code: codeMalformed}
	}
	held := true
	for _, c := range txn.If {
		holds, failure := c.test(state)
		if failure != "" {
			return ledger.Result{Code: failure, Data: []byte(c.key)}
		}
		held = held && holds
	}
	w := codec.NewWriter(16)
	w.Bool(held)
	w.Uint(state.Version())
	for _, op := range txn.branch(held) {
		if failure := op.apply(state, w); failure != "" {
			return ledger.Result{Code: failure, Data: []byte(op.key)}
		}
		if len(w.Data()) > ledger.MaxResultBytes {
			return ledger.Result{Code: ledger.CodeTooLarge}
		}
	}
	return ledger.Result{Data: w.Data()}
}

func (t Txn) branch(held bool) []Op {
	if held {
		return t.Then
	}
	return t.Else
}

func number(entry ledger.Entry, found bool) (n int64, failure string) {
	if !found {
		return 0, ""
	}
	n, err := strconv.ParseInt(string(entry.Value), 10, 64)
	if err != nil {
		return 0, codeNotANumber
	}
	return n, ""
}

func (c Condition) test(state ledger.Reader) (holds bool, failure string) {
	entry, found := state.Get(c.key)
	switch c.kind {
	case testValue:
		return found && bytes.Equal(entry.Value, c.value), ""
	case testVersion:
		return entry.Version == c.version, ""
	case testVersionIn:
		return slices.Contains(c.versions, entry.Version), ""
	case testVersionNotIn:
		return !slices.Contains(c.versions, entry.Version), ""
	case testExists:
		return found, ""
	case testMissing:
		return !found, ""
	}
	n, failure := number(entry, found)
	if c.kind == testGreater {
		return n > c.number, failure
	}
	return n < c.number, failure
}

// apply writes only what the caller cannot know from the operation itself.
func (op Op) apply(state ledger.State, w *codec.Writer) (failure string) {
	switch op.kind {
	case opGet:
		entry, _ := state.Get(op.key)
		w.Uint(entry.Version)
		w.Bytes(entry.Value)
	case opPut:
		state.Put(op.key, op.value)
	case opDelete:
		w.Bool(state.Delete(op.key))
	case opDeletePrefix:
		// Execute lets this operation through only for a FullState.
		w.Int(len(mvcc.DeleteRange(state.(ledger.FullState), ledger.PrefixSpan(op.key))))
	case opAdd:
		n, failure := number(state.Get(op.key))
		if failure != "" {
			return failure
		}
		sum := n + op.delta
		if (sum > n) != (op.delta > 0) {
			return codeOverflow
		}
		value := strconv.AppendInt(nil, sum, 10)
		state.Put(op.key, value)
		w.Bytes(value)
	}
	return ""
}

package etcdapi

import (
	"cmp"
	"maps"
	"slices"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"

	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/kv/mvcc"
)

// writes is what a list of operations may write.
type writes struct {
	puts    map[string]bool
	deletes []ledger.Span
}

// checkOverlap refuses a transaction that could put a key twice, or both put and delete it. It lets the same ones
// through as etcd does: a nested put may precede a nested delete, and a range without an end is not looked at.
func checkOverlap(txn *mvcc.Txn) error {
	if len(txn.Then) <= 1 && len(txn.Else) <= 1 && !slices.ContainsFunc(slices.Concat(txn.Then, txn.Else), isNested) {
		return nil
	}
	_, err := writesOfEitherBranch(txn)
	return err
}

func isNested(op mvcc.Op) bool { return op.Txn != nil }

// writesOfEitherBranch lets both branches write one key, as only one of them runs.
func writesOfEitherBranch(txn *mvcc.Txn) (writes, error) {
	then, thenErr := writesOf(txn.Then)
	otherwise, elseErr := writesOf(txn.Else)
	maps.Copy(then.puts, otherwise.puts)
	then.deletes = append(then.deletes, otherwise.deletes...)
	return then, cmp.Or(thenErr, elseErr)
}

func writesOf(ops []mvcc.Op) (writes, error) {
	w := writes{puts: map[string]bool{}}
	for _, op := range ops {
		if op.Delete != nil && op.Delete.End != "" {
			w.deletes = append(w.deletes, op.Delete.Span)
		}
	}
	overlaps := false
	for _, op := range ops {
		if op.Txn == nil {
			continue
		}
		nested, err := writesOfEitherBranch(op.Txn)
		if err != nil {
			return w, err
		}
		for key := range nested.puts {
			overlaps = w.addPut(key) || overlaps
		}
		w.deletes = append(w.deletes, nested.deletes...)
	}
	for _, op := range ops {
		if op.Put != nil {
			overlaps = w.addPut(op.Put.Key) || overlaps
		}
	}
	if overlaps {
		return w, rpctypes.ErrGRPCDuplicateKey
	}
	return w, nil
}

func (w writes) addPut(key string) (overlaps bool) {
	overlaps = w.puts[key] || slices.ContainsFunc(w.deletes, func(keys ledger.Span) bool { return keys.Has(key) })
	w.puts[key] = true
	return overlaps
}

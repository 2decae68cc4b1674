package bench

import (
	"context"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"strconv"
	"sync"
	"sync/atomic"

	"github.com/quorate-net/quorate/client"
	"github.com/quorate-net/quorate/ledger/kv"
)

// scatter is a prime above MaxRecords, so multiplying by it permutes the records.
const scatter = 2654435761

// table is the records of a workload, and the source of its operations.
type table struct {
	Workload
	prefix         string
	ranks, lengths *zipf

	// begun counts the records whose insert has begun, and stored those up to the
	// first that has not finished. early has the finished ones past that.
	begun, stored atomic.Int64
	mu            sync.Mutex
	early         map[int]bool
}

func newTable(w Workload) *table {
	t := &table{Workload: w, prefix: "bench/", ranks: newZipf(w.Records, w.Skew), lengths: newZipf(w.MaxScan, w.Skew), early: map[int]bool{}}
	// Records of another shape must not turn up in scans.
	if w.Fields > 1 || w.Hashed {
		t.prefix = fmt.Sprintf("bench-%d-%t/", w.Fields, w.Hashed)
	}
	t.begun.Store(int64(w.Records))
	t.stored.Store(int64(w.Records))
	return t
}

func (t *table) key(record, field int) string {
	const digits = "0123456789abcdef"
	name := uint32(record)
	if t.Hashed {
		name *= scatter
	}
	key := append(make([]byte, 0, 48), t.prefix...)
	for shift := 28; shift >= 0; shift -= 4 {
		key = append(key, digits[name>>shift&15])
	}
	if t.Fields > 1 {
		key = strconv.AppendInt(append(key, '/'), int64(field), 10)
	}
	return string(key)
}

// value is random, so that no compression can flatter the figures.
func (t *table) value() []byte {
	value := make([]byte, 0, t.FieldLength+7)
	for len(value) < t.FieldLength {
		value = binary.LittleEndian.AppendUint64(value, rand.Uint64())
	}
	return value[:t.FieldLength]
}

// choose returns a record that exists.
func (t *table) choose() int {
	switch t.Requests {
	case zipfian:
		return int(uint64(t.ranks.rank(rand.Float64())) * scatter % uint64(t.Records))
	case latest:
		return int(t.stored.Load()) - 1 - t.ranks.rank(rand.Float64())
	}
	return rand.IntN(int(t.stored.Load()))
}

func (t *table) kind() int {
	var total float64
	for _, weight := range t.Mix {
		total += weight
	}
	u, last := rand.Float64()*total, 0
	for kind, weight := range t.Mix {
		if weight > 0 && u >= 0 {
			u, last = u-weight, kind
		}
	}
	return last
}

// fields returns the range of all fields, or of one.
func (t *table) fields(all bool) (from, to int) {
	if all || t.Fields == 1 {
		return 0, t.Fields
	}
	from = rand.IntN(t.Fields)
	return from, from + 1
}

func (t *table) gets(ops []client.Op, record int) []client.Op {
	for field, end := t.fields(t.ReadAll); field < end; field++ {
		ops = append(ops, client.Get(t.key(record, field)))
	}
	return ops
}

func (t *table) puts(ops []client.Op, record int, all bool) []client.Op {
	for field, end := t.fields(all); field < end; field++ {
		ops = append(ops, client.Put(t.key(record, field), t.value()))
	}
	return ops
}

// transact does a number of operations in one transaction. A scan, and the write
// of a read-modify-write, cannot be part of it and follow as calls of their own.
func (t *table) transact(ctx context.Context, db *client.Client, operations int) error {
	var (
		first    = make([]client.Op, 0, operations)
		second   []client.Op
		scans    []client.Query
		inserted []int
	)
	for range operations {
		switch record := t.choose(); t.kind() {
		case read:
			first = t.gets(first, record)
		case update:
			first = t.puts(first, record, t.WriteAll)
		case insert:
			record = int(t.begun.Add(1)) - 1
			first, inserted = t.puts(first, record, true), append(inserted, record)
		case scan:
			scans = append(scans, client.Query{Prefix: t.prefix, Start: t.key(record, 0), Limit: t.scanLength() * t.Fields})
		case readModifyWrite:
			first, second = t.gets(first, record), t.puts(second, record, t.WriteAll)
		}
	}
	if err := execute(ctx, db, first); err != nil {
		return err
	}
	t.noteStored(inserted)
	for _, q := range scans {
		if page, err := db.Scan(ctx, q); err != nil {
			return err
		} else if len(page.Items) == 0 || page.Items[0].Key != q.Start {
			return fmt.Errorf("a scan missed the loaded key %s", q.Start)
		}
	}
	return execute(ctx, db, second)
}

func (t *table) scanLength() int {
	if t.ScanSize == zipfian {
		return 1 + t.lengths.rank(rand.Float64())
	}
	return 1 + rand.IntN(t.MaxScan)
}

func execute(ctx context.Context, db *client.Client, ops []client.Op) error {
	if len(ops) == 0 {
		return nil
	}
	outcome, err := run(ctx, db, client.Txn{Then: ops})
	for _, r := range outcome.Results {
		if r.Version == 0 {
			return fmt.Errorf("the loaded key %s is missing", r.Key)
		}
	}
	return err
}

func (t *table) noteStored(records []int) {
	if len(records) == 0 {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, record := range records {
		t.early[record] = true
	}
	for next := int(t.stored.Load()); t.early[next]; next = int(t.stored.Add(1)) {
		delete(t.early, next)
	}
}

func run(ctx context.Context, db *client.Client, txn client.Txn) (outcome client.Outcome, err error) {
	if kv.ReadsOnly(txn) {
		outcome, _, err = db.ReadTxn(ctx, txn)
	} else {
		outcome, _, err = db.Txn(ctx, txn)
	}
	return outcome, err
}

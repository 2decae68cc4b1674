package ledger_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/kv"
	"github.com/quorate-net/quorate/ledger/store/disk"
	"github.com/quorate-net/quorate/membership/fixture"
)

const (
	// These are the most that the charges allow in one request.
	mostScans = 255
	mostGets  = 63_000
)

// diskChain is a chain on a real store.
type diskChain struct {
	*chain
	dir string
	db  *disk.Store
}

func newDiskChain(t testing.TB) *diskChain {
	c := &diskChain{chain: newChain(t, kv.App{}), dir: t.TempDir()}
	c.open()
	t.Cleanup(func() { fixture.Must(t, c.db.Close()) })
	return c
}

func (c *diskChain) open() {
	var err error
	c.db, err = disk.Open(c.dir)
	fixture.Must(c.t, err)
	c.Ledger, err = ledger.Open(c.db, c.lineage, kv.App{})
	fixture.Must(c.t, err)
}

// restart also moves all keys into tables, where reading them is counted.
func (c *diskChain) restart() {
	fixture.Must(c.t, c.db.Close())
	c.open()
}

func job(i int) string { return fmt.Sprintf("q/%08d", i) }

func putJob(i int) kv.Op    { return kv.Put(job(i), []byte("job")) }
func deleteJob(i int) kv.Op { return kv.Delete(job(i)) }

// txns packs n operations into as few transactions as possible.
func (c *chain) txns(n int, op func(int) kv.Op) (txns [][]byte) {
	ops := make([]kv.Op, n)
	for i := range ops {
		ops[i] = op(i)
	}
	for part := range slices.Chunk(ops, kv.MaxOps) {
		txns = append(txns, c.encode(part...))
	}
	return txns
}

func (c *chain) commitEach(txns [][]byte) {
	for _, txn := range txns {
		c.commit(c.request(txn))
	}
}

func (c *chain) scans(n int, query func(int) kv.Query) (txns [][]byte) {
	for i := range n {
		txn, err := kv.EncodeQuery(query(i))
		fixture.Must(c.t, err)
		txns = append(txns, txn)
	}
	return txns
}

// scansOfJobs start further back each time, so each has a part that none before has passed.
func (c *chain) scansOfJobs(n, jobs int) [][]byte {
	return c.scans(n, func(i int) kv.Query { return kv.Query{Prefix: "q/", Start: job((n - 1 - i) * jobs / n), Limit: 1} })
}

func meta(i int) string     { return fmt.Sprintf("doc/%03d/meta", i) }
func document(i int) string { return fmt.Sprintf("doc/%03d/pdf", i) }

const documents = 40

func (c *diskChain) storeDocuments() {
	for i := range documents {
		c.commit(c.do(kv.Put(meta(i), []byte("x")), kv.Put(document(i), make([]byte, kv.MaxValue))))
	}
	c.restart()
}

func (c *diskChain) storeJobs(n int) {
	c.commitEach(c.txns(n, putJob))
	c.restart()
}

// A costlyCase prepares a chain with about n keys, and returns a block whose requests
// are charged far less than a plain store would spend on them.
type costlyCase struct {
	name    string
	prepare func(c *diskChain, n int) []*request.Request
}

func (c *chain) block(txns ...[][]byte) []*request.Request {
	return []*request.Request{c.request(slices.Concat(txns...)...)}
}

var costlyCases = []costlyCase{
	{"small keys beside large values", func(c *diskChain, _ int) []*request.Request {
		c.storeDocuments()
		return c.block(c.txns(kv.MaxOps, func(i int) kv.Op { return kv.Get(meta(i % documents)) }))
	}},
	{"missing keys beside large values", func(c *diskChain, _ int) []*request.Request {
		c.storeDocuments()
		return c.block(c.txns(mostGets, func(i int) kv.Op { return kv.Get(fmt.Sprint(meta(i%documents), i)) }))
	}},
	{"large values with pending deletions", func(c *diskChain, _ int) []*request.Request {
		c.storeDocuments()
		c.commitEach(c.txns(documents, func(i int) kv.Op { return kv.Delete(document(i)) }))
		return c.block(c.scans(200, func(int) kv.Query { return kv.Query{Prefix: "doc/"} }))
	}},
	{"large values overwritten in the request", func(c *diskChain, _ int) []*request.Request {
		c.storeDocuments()
		overwrite := c.txns(documents, func(i int) kv.Op { return kv.Put(document(i), nil) })
		return c.block(overwrite, c.scans(200, func(int) kv.Query { return kv.Query{Prefix: "doc/"} }))
	}},
	{"deleted keys", func(c *diskChain, n int) []*request.Request {
		c.storeJobs(n)
		c.commitEach(c.txns(n, deleteJob))
		fixture.Must(c.t, c.db.Sync())
		return c.block(c.scansOfJobs(mostScans, n))
	}},
	{"deleted keys after a restart", func(c *diskChain, n int) []*request.Request {
		c.storeJobs(n)
		c.commitEach(c.txns(n, deleteJob))
		c.restart()
		return c.block(c.scansOfJobs(mostScans, n))
	}},
	{"one live key in thirty", func(c *diskChain, n int) []*request.Request {
		c.storeJobs(n)
		c.commitEach(c.txns(n/30*29, func(i int) kv.Op { return deleteJob(i + i/29 + 1) }))
		c.restart()
		return c.block(c.scans(20, func(int) kv.Query { return kv.Query{Prefix: "q/", Limit: ledger.MaxPageItems} }))
	}},
	{"pending keys among deleted ones", func(c *diskChain, n int) []*request.Request {
		c.storeJobs(n)
		c.commitEach(c.txns(n, deleteJob))
		c.restart()
		c.commitEach(c.txns(1000, func(i int) kv.Op { return putJob(i * n / 1000) }))
		return c.block(c.scansOfJobs(mostScans, n))
	}},
	{"pending deletions", func(c *diskChain, n int) []*request.Request {
		n = min(n, 100_000)
		c.storeJobs(n)
		c.commitEach(c.txns(n, deleteJob))
		return c.block(c.scansOfJobs(mostScans, n))
	}},
	{"speculative deletions", func(c *diskChain, n int) []*request.Request {
		n = min(n, 200_000)
		c.storeJobs(n)
		for _, txn := range c.txns(n, deleteJob) {
			c.execute(c.request(txn))
		}
		return c.block(c.scansOfJobs(mostScans, n))
	}},
	{"deletions in the request", func(c *diskChain, n int) []*request.Request {
		n = min(n, mostGets/2)
		c.storeJobs(n)
		return c.block(c.txns(n, deleteJob), c.scansOfJobs(mostScans/2, n))
	}},
	{"writes between scans", func(c *diskChain, n int) []*request.Request {
		n = min(n, mostGets/2)
		c.storeJobs(n)
		txns := c.txns(n, deleteJob)
		for i, scan := range c.scansOfJobs(mostScans/2, n) {
			txns = append(txns, c.encode(kv.Put(meta(i), nil)), scan)
		}
		return c.block(txns)
	}},
	{"many pending writes", func(c *diskChain, n int) []*request.Request {
		n = min(n, 100_000)
		c.commitEach(c.txns(n, putJob))
		return c.block(c.scansOfJobs(mostScans, n))
	}},
	{"overwritten keys", func(c *diskChain, n int) []*request.Request {
		for range min(n/kv.MaxOps, 150) {
			c.commitEach(c.txns(kv.MaxOps, putJob))
			fixture.Must(c.t, c.db.Sync())
		}
		return c.block(c.scans(20, func(int) kv.Query { return kv.Query{Prefix: "q/", Limit: ledger.MaxPageItems} }))
	}},
	{"the most gets", func(c *diskChain, n int) []*request.Request {
		c.storeJobs(n)
		return c.block(c.txns(mostGets, func(i int) kv.Op { return kv.Get(job(i * 7919 % n)) }))
	}},
	{"the most items", func(c *diskChain, n int) []*request.Request {
		c.storeJobs(n)
		return c.block(c.scans(22, func(i int) kv.Query {
			return kv.Query{Prefix: "q/", Start: job(i * ledger.MaxPageItems), Limit: ledger.MaxPageItems}
		}))
	}},
}

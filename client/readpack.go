package client

import (
	"context"
	"slices"
	"sync"

	"github.com/quorate-net/quorate/api/rpc"
)

const (
	// Reads begin to wait for each other once so many queries are in flight.
	freeReadFlights = 2
	// A transaction of up to mostPackedRead bytes may share a query, which takes up to readPackBytes.
	mostPackedRead = 4 << 10
	readPackBytes  = 64 << 10
)

// readPacker puts concurrent reads into one query. A read never joins a query that has been sent,
// since that could miss a write which finished in between.
type readPacker struct {
	// send asks the validators once.
	send func(txns [][]byte) ([]readResult, error)

	mu sync.Mutex
	// waiting has the packs that are not sent yet, oldest first.
	waiting []*readPack
	flights int
}

type readPack struct {
	txns  [][]byte
	bytes int
	// callers counts those who still want their results.
	callers int

	done    chan struct{}
	results []readResult
	err     error
}

func (p *readPacker) do(ctx context.Context, txn []byte) (readResult, error) {
	if err := ctx.Err(); err != nil {
		return readResult{}, err
	}
	pack, index := p.add(txn)
	select {
	case <-pack.done:
		return pack.results[index], pack.err
	case <-ctx.Done():
		p.leave(pack)
		return readResult{}, ctx.Err()
	}
}

func (p *readPacker) add(txn []byte) (pack *readPack, index int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.waiting) > 0 {
		pack = p.waiting[len(p.waiting)-1]
	}
	if pack == nil || pack.bytes+len(txn) > readPackBytes || len(pack.txns) == rpc.MostReadTxns {
		pack = &readPack{done: make(chan struct{})}
		p.waiting = append(p.waiting, pack)
	}
	pack.txns = append(pack.txns, txn)
	pack.bytes += len(txn)
	pack.callers++
	if p.flights < freeReadFlights {
		p.flights++
		go p.fly()
	}
	return pack, len(pack.txns) - 1
}

// leave drops a pack that nobody wants, so that callers who give up leave nothing behind.
func (p *readPacker) leave(pack *readPack) {
	p.mu.Lock()
	defer p.mu.Unlock()
	pack.callers--
	if pack.callers == 0 {
		p.waiting = slices.DeleteFunc(p.waiting, func(other *readPack) bool { return other == pack })
	}
}

// fly sends one pack after another, until none is waiting.
func (p *readPacker) fly() {
	for pack := p.next(); pack != nil; pack = p.next() {
		pack.results, pack.err = p.send(pack.txns)
		close(pack.done)
	}
}

func (p *readPacker) next() *readPack {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.waiting) == 0 {
		p.flights--
		return nil
	}
	pack := p.waiting[0]
	p.waiting = slices.Delete(p.waiting, 0, 1)
	return pack
}

package etcdapi

import (
	"context"
	"errors"
	"sort"
	"sync"
	"time"

	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/kv/mvcc"
)

const (
	// feedBytes bounds the recent batches that are kept for watches which are a little behind.
	feedBytes     = 32 << 20
	batchOverhead = 256
	feedRetry     = 250 * time.Millisecond
)

// feed fetches the changes to all keys once, for all watches that have caught up. It runs only while there
// is a watch. It is safe for concurrent use.
type feed struct {
	ledger Ledger

	mu sync.Mutex
	// watches counts all of them, and wantPrevious those that want old values.
	watches, wantPrevious int
	stop                  context.CancelFunc
	// recent are batches without a gap, the last of which ends at the revision last.
	recent []*batch
	bytes  int
	last   int64
	// moved is closed and replaced when last rises.
	moved chan struct{}
}

func newFeed(l Ledger) *feed { return &feed{ledger: l, moved: make(chan struct{})} }

// join takes a revision that is known to be committed.
func (f *feed) join(present int64, wantsPrevious bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.watches++
	if wantsPrevious {
		f.wantPrevious++
	}
	if f.watches == 1 {
		var ctx context.Context
		ctx, f.stop = context.WithCancel(context.Background())
		f.last = present
		go f.run(ctx)
	}
}

func (f *feed) leave(wantsPrevious bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.watches--
	if wantsPrevious {
		f.wantPrevious--
	}
	if f.watches == 0 {
		f.stop()
		f.recent, f.bytes = nil, 0
	}
}

func (f *feed) run(ctx context.Context) {
	for ctx.Err() == nil {
		f.mu.Lock()
		next, withPrevious := f.last+1, f.wantPrevious > 0
		f.mu.Unlock()
		b, err := fetchBatch(ctx, f.ledger, ledger.Span{}, next, withPrevious)
		if pruned, isPruned := errors.AsType[*rpc.PrunedError](err); isPruned && mvcc.Revision(pruned.Oldest) >= next {
			// Each watch then asks for itself, and finds out what it has lost.
			f.advance(ctx, nil, mvcc.Revision(pruned.Oldest))
		} else if err != nil {
			time.Sleep(feedRetry)
		} else if b.last >= next {
			f.advance(ctx, b, b.last)
		}
	}
}

// advance moves on to a revision. Without a batch, it leaves a gap.
func (f *feed) advance(ctx context.Context, b *batch, last int64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if ctx.Err() != nil {
		return // another run may have begun
	}
	if b == nil {
		f.recent, f.bytes = nil, 0
	} else {
		f.recent, f.bytes = append(f.recent, b), f.bytes+b.bytes+batchOverhead
	}
	for f.bytes > feedBytes && len(f.recent) > 1 {
		f.bytes -= f.recent[0].bytes + batchOverhead
		f.recent[0] = nil
		f.recent = f.recent[1:]
	}
	f.last = last
	close(f.moved)
	f.moved = make(chan struct{})
}

// position returns the last revision that the feed has, and a channel that closes once it has more.
func (f *feed) position() (last int64, moved <-chan struct{}) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.last, f.moved
}

// batchWith returns the batch that has a revision, or nil.
func (f *feed) batchWith(revision int64) *batch {
	f.mu.Lock()
	defer f.mu.Unlock()
	i := sort.Search(len(f.recent), func(i int) bool { return f.recent[i].last >= revision })
	if i == len(f.recent) || f.recent[i].first > revision {
		return nil
	}
	return f.recent[i]
}

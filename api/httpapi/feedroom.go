package httpapi

import (
	"context"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/quorate-net/quorate/ledger"
)

const (
	// feedRoomBytes bounds the changes that all watchers together are being sent. A feed of up to
	// smallFeed needs none of it, so slow watchers of large values hold up no others.
	feedRoomBytes = 48 << 20
	smallFeed     = 96 << 10
	// feedReaders bounds the feeds that are read and not yet weighed.
	feedReaders = 4
)

type feedRoom struct{ bytes, readers *semaphore.Weighted }

func newFeedRoom() *feedRoom {
	return &feedRoom{semaphore.NewWeighted(feedRoomBytes), semaphore.NewWeighted(feedReaders)}
}

// feed is an answer of the ledger. endsBlock says that its last change is the last of a block.
type feed struct {
	ledger.Feed
	endsBlock bool
}

// read answers a query once there is room for the answer, which the caller must release. An answer that
// has to wait is dropped, and read again when its turn has come.
func (r *feedRoom) read(ctx context.Context, store Store, q ledger.FeedQuery, whileWaiting func() error) (f feed, release func(), err error) {
	f, err = r.readNow(ctx, store, q)
	weight := weigh(f.Changes)
	if err != nil || weight <= smallFeed {
		return f, func() {}, err
	}
	release = func() { r.bytes.Release(weight) }
	if r.bytes.TryAcquire(weight) {
		return f, release, nil
	}
	if err := r.await(ctx, weight, whileWaiting); err != nil {
		return feed{}, nil, err
	}
	f, err = r.readNow(ctx, store, q)
	if err != nil {
		release()
	}
	return f, release, err
}

func (r *feedRoom) readNow(ctx context.Context, store Store, q ledger.FeedQuery) (f feed, err error) {
	if err := r.readers.Acquire(ctx, 1); err != nil {
		return f, err
	}
	defer r.readers.Release(1)
	ctx, cancel := context.WithTimeout(ctx, CommitTimeout)
	defer cancel()
	f.Feed, err = store.Feed(ctx, q)
	if err != nil || len(f.Changes) == 0 {
		return f, err
	}
	// Holding the last change back until the next answer would keep it in memory, outside the room.
	height := f.Changes[len(f.Changes)-1].Height
	for ahead := f.Rest; ahead.From <= height; {
		ahead.Through = height
		more, err := store.Feed(ctx, ahead)
		if err != nil || len(more.Changes) > 0 {
			return f, err
		}
		ahead = more.Rest
	}
	f.endsBlock = true
	return f, nil
}

// weigh returns about the memory that sending the changes takes.
func weigh(changes []ledger.Change) int64 {
	const (
		// A change keeps its whole page in memory.
		pageBytes = 4 << 10
		// A value is there as it is stored, and twice more while it is turned into JSON.
		copies = 3
		// JSON spells a control character in six bytes.
		escapeBytes = 2 * 5
	)
	weight := 0
	for _, c := range changes {
		weight += copies * (len(c.Key) + len(c.Value))
		for _, b := range c.Value {
			if b < ' ' {
				weight += escapeBytes
			}
		}
	}
	const mostPages = 128
	return int64(min(weight+pageBytes*min(len(changes), mostPages), feedRoomBytes))
}

// await keeps its place in the queue while it calls whileWaiting now and then.
func (r *feedRoom) await(ctx context.Context, weight int64, whileWaiting func() error) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	acquired := make(chan error, 1)
	go func() { acquired <- r.bytes.Acquire(ctx, weight) }()
	for {
		select {
		case err := <-acquired:
			return err
		case <-time.After(statusPoll):
		}
		if err := whileWaiting(); err != nil {
			cancel()
			if <-acquired == nil {
				r.bytes.Release(weight)
			}
			return err
		}
	}
}

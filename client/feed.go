package client

import (
	"context"
	"errors"
	"time"

	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/membership"
)

// currentFor is how long a quorum's word that an epoch is current lets f+1 of its validators be believed.
const currentFor = 2 * time.Second

// feeder fetches the changes for one watch.
//
// A watch outlasts epochs, and its caller may pause for any time between two pages. Once an epoch has ended,
// f+1 of its keys may be in other hands. So nothing that f+1 say counts, not even that there is no change,
// unless a quorum has just shown that their epoch is still the current one.
type feeder struct {
	*Client
	current   *membership.Epoch
	currentAt time.Time
}

// next returns the next changes.
func (f *feeder) next(ctx context.Context, q ledger.FeedQuery) (ledger.Feed, error) {
	continues := q.Through >= q.From
	// quietThrough is the height up to which too few validators have said that nothing changed.
	var quietThrough uint64
	for {
		epoch, asked := f.lineage.Latest(), q
		var err error
		if continues {
			err = f.askWhetherCurrent(ctx, epoch)
		} else {
			asked.Through, err = f.awaitHeight(ctx, q.From, quietThrough)
		}
		if err != nil {
			return ledger.Feed{}, err
		}
		feed, err := f.agreedFeed(ctx, asked)
		if err != nil && !isVerdict(err) || f.isCurrent(epoch) {
			return feed, err
		}
		// An ordered call adds a block, so none is made just to learn that nothing has changed.
		if !continues && err == nil && len(feed.Changes) == 0 && feed.Rest.From > asked.Through && f.current != epoch {
			quietThrough = asked.Through
			continue
		}
		if err := f.makeSureCurrent(ctx, epoch); err != nil {
			return ledger.Feed{}, err
		}
		if f.isCurrent(epoch) {
			return feed, err
		}
		quietThrough = 0
	}
}

// isVerdict reports whether an error is only the validators' word.
func isVerdict(err error) bool {
	_, failed := errors.AsType[*Failure](err)
	return failed || errors.Is(err, ErrPruned)
}

func (f *feeder) isCurrent(epoch *membership.Epoch) bool {
	return f.current == epoch && f.lineage.Latest() == epoch && time.Since(f.currentAt) < currentFor
}

// height asks how far the validators have got, and notes whether a quorum has answered.
func (f *feeder) height(ctx context.Context) (uint64, error) {
	epoch := f.lineage.Latest()
	height, certain, err := f.reached(ctx, rpc.TopicHeight)
	f.current = nil
	if certain {
		f.current, f.currentAt = epoch, time.Now()
	}
	return height, err
}

func (f *feeder) askWhetherCurrent(ctx context.Context, epoch *membership.Epoch) (err error) {
	if !f.isCurrent(epoch) {
		_, err = f.height(ctx)
	}
	return err
}

// makeSureCurrent orders a call if too few validators can be reached, as those then gather the others' seals.
func (f *feeder) makeSureCurrent(ctx context.Context, epoch *membership.Epoch) error {
	if f.lineage.Latest() != epoch {
		return nil
	}
	// A quorum that answered before a slow page may answer again.
	if f.current == epoch {
		if err := f.askWhetherCurrent(ctx, epoch); err != nil || f.isCurrent(epoch) {
			return err
		}
	}
	_, err := f.Submit(ctx, nil)
	if err == nil {
		f.current, f.currentAt = epoch, time.Now()
	}
	return err
}

// awaitHeight returns a height of at least from. If it is only the word of fewer than a quorum, it is above quietThrough too.
func (f *feeder) awaitHeight(ctx context.Context, from, quietThrough uint64) (uint64, error) {
	epoch := f.lineage.Latest()
	for delay := time.Duration(0); ; delay = min(2*delay+5*time.Millisecond, slowestPoll) {
		if err := f.pause(ctx, delay); err != nil {
			return 0, err
		}
		height, err := f.height(ctx)
		worthAsking := height > quietThrough || f.current != nil || f.lineage.Latest() != epoch
		if err != nil || height >= from && worthAsking {
			return height, err
		}
	}
}

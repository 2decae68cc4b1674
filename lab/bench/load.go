package bench

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/quorate-net/quorate/client"
)

const (
	loaders   = 8
	loadBytes = 64 << 10
)

// load stores the records that an earlier run has not.
func (t *table) load(ctx context.Context, db *client.Client, progress func(line string)) error {
	marker := "loaded-" + t.prefix + strconv.Itoa(t.FieldLength)
	asking, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	item, _, err := db.Get(asking, marker)
	if err != nil && !errors.Is(err, client.ErrNotFound) {
		return err
	}
	have, _ := strconv.Atoi(string(item.Value))
	if have >= t.Records {
		return nil
	}
	write := func(ctx context.Context, ops ...client.Op) error {
		ctx, cancel := context.WithTimeout(ctx, callTimeout)
		defer cancel()
		return execute(ctx, db, ops)
	}
	var done atomic.Int64
	defer report(progress, func() string { return fmt.Sprintf("loading: %d of %d records", int64(have)+done.Load(), t.Records) })()
	group, running := errgroup.WithContext(ctx)
	group.SetLimit(loaders)
	step := max(1, loadBytes/(t.Fields*(t.FieldLength+32)))
	for from := max(have, 0); from < t.Records && running.Err() == nil; from += step {
		group.Go(func() error {
			var ops []client.Op
			for record := from; record < min(from+step, t.Records); record++ {
				ops = t.puts(ops, record, true)
			}
			defer done.Add(int64(len(ops) / t.Fields))
			return write(running, ops...)
		})
	}
	if err := group.Wait(); err != nil {
		return fmt.Errorf("loading the records: %w", err)
	}
	return write(ctx, client.Put(marker, []byte(strconv.Itoa(t.Records))))
}

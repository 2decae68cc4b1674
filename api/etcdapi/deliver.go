package etcdapi

import (
	"errors"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"

	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/ledger/kv/mvcc"
)

// responseBytes is the size at which a response ends with its revision. A revision is never split, as a client
// resumes after the last one that it has seen.
const responseBytes = 1 << 20

// atOnce is a channel that is always ready.
var atOnce = func() <-chan struct{} {
	ready := make(chan struct{})
	close(ready)
	return ready
}()

// sendAll is the sending goroutine.
func (w *watchStream) sendAll() (err error) {
	defer func() {
		for _, ended := range w.watches {
			w.remove(ended)
		}
	}()
	ticks := time.NewTicker(w.ProgressInterval)
	defer ticks.Stop()
	for {
		last, moved := w.feed.position()
		caughtUp, err := w.deliverThrough(last)
		if err != nil {
			return err
		}
		if !caughtUp {
			moved = atOnce
		} else if len(w.watches) == 0 {
			moved = nil
		}
		select {
		case <-moved:
		case step := <-w.steps:
			err = step()
		case <-ticks.C:
			err = w.tellQuietWatches(last)
		case <-w.ctx.Done():
			err = w.ctx.Err()
		}
		if err != nil {
			return err
		}
	}
}

// deliverThrough sends what the feed has up to a revision. A watch that is further behind gets one batch.
func (w *watchStream) deliverThrough(last int64) (caughtUp bool, err error) {
	caughtUp, allAtLast := true, true
	for _, each := range w.watches {
		if err := w.deliver(each, last); err != nil {
			return false, err
		}
		caughtUp = caughtUp && each.next > last
		allAtLast = allAtLast && each.next == last+1
	}
	if len(w.watches) == 0 {
		w.awaitedProgress = 0
	}
	// A client resumes all its watches after this revision, so each must be exactly there.
	if w.awaitedProgress == 0 || w.awaitedProgress > last || !allAtLast {
		return caughtUp, nil
	}
	w.awaitedProgress = 0
	if w.latestAsked > last {
		w.awaitedProgress = w.latestAsked
	}
	return caughtUp, w.respond(&pb.WatchResponse{Header: w.header(last), WatchId: everyWatch})
}

func (w *watchStream) deliver(to *watch, last int64) error {
	for to.next <= last {
		b, epoch := w.feed.batchWith(to.next), w.ledger.Epoch().Number
		if b == nil || to.withPrevious && !b.withPrevious || b.epoch != epoch || to.epoch != epoch {
			return w.catchUpOn(to, last)
		}
		if err := w.sendBatch(to, b, last); err != nil {
			return err
		}
	}
	return nil
}

func (w *watchStream) catchUpOn(behind *watch, last int64) error {
	b, release, err := w.catchUp.fetch(w.ctx, behind.keys, behind.next, behind.withPrevious)
	if pruned, isPruned := errors.AsType[*rpc.PrunedError](err); isPruned {
		return w.endCompacted(behind, max(mvcc.Revision(pruned.Oldest), behind.next)+1)
	}
	if errors.Is(w.explain(err), rpctypes.ErrGRPCPermissionDenied) {
		w.remove(behind)
		return w.respond(&pb.WatchResponse{Header: w.header(last), WatchId: behind.id, Canceled: true, CancelReason: rpctypes.ErrGRPCPermissionDenied.Error()})
	}
	if err != nil {
		return err
	}
	defer release()
	behind.epoch = b.epoch
	return w.sendBatch(behind, b, last)
}

// sendBatch sends a watch its part of a batch, up to a revision.
func (w *watchStream) sendBatch(to *watch, b *batch, last int64) error {
	last = min(last, b.last)
	var parts encoded
	var bytes int
	var revision int64
	for _, e := range b.events {
		if !to.wants(e) || e.revision() > last {
			continue
		}
		if bytes >= responseBytes && e.revision() > revision {
			if err := w.sendEvents(to, parts, revision); err != nil {
				return err
			}
			parts, bytes = nil, 0
		}
		part := to.encodingOf(e)
		parts, revision = append(parts, part), e.revision()
		bytes += len(part)
	}
	to.next = max(to.next, last+1)
	if len(parts) == 0 {
		return nil
	}
	return w.sendEvents(to, parts, last)
}

func (to *watch) encodingOf(e *event) []byte {
	if to.withPrevious && e.revision() > to.compacted {
		return e.withPrevious()
	}
	return e.bare()
}

func (to *watch) wants(e *event) bool {
	filtered := e.Deleted && to.noDeletes || !e.Deleted && to.noPuts
	return to.keys.Has(e.Key) && e.revision() >= to.next && !filtered
}

func (w *watchStream) sendEvents(to *watch, events encoded, revision int64) error {
	to.hasSentSinceLastTick = true
	return w.send(append(events, mustMarshal(&pb.WatchResponse{Header: w.header(revision), WatchId: to.id})))
}

// tellQuietWatches gives a revision only to those that have been sent all events up to it.
func (w *watchStream) tellQuietWatches(last int64) error {
	for _, each := range w.watches {
		quiet := !each.hasSentSinceLastTick
		each.hasSentSinceLastTick = false
		if !each.wantsProgress || !quiet || each.next != last+1 {
			continue
		}
		if err := w.respond(&pb.WatchResponse{Header: w.header(last), WatchId: each.id}); err != nil {
			return err
		}
	}
	return nil
}

func (w *watchStream) respond(response *pb.WatchResponse) error {
	return w.send(encoded{mustMarshal(response)})
}

func (w *watchStream) send(response encoded) error {
	w.stalled.Reset(stallTime)
	defer w.stalled.Stop()
	return w.stream.SendMsg(response)
}

package etcdapi

import (
	"cmp"
	"context"
	"errors"
	"io"
	"slices"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/quorate-net/quorate/ledger"
)

const (
	// everyWatch is the id in a response that is for all watches of a stream, or for none.
	everyWatch = -1
	// A call is ended once its client has stalled for stallTime, since it holds batches or a request in memory.
	stallTime = 30 * time.Second
	// watchRoom bounds the watches of all streams. Each weighs the bounds of its keys, and watchWeight.
	watchRoom   = 32 << 20
	watchWeight = 256
)

var errStalled = status.Error(codes.Unavailable, "the watcher has stopped reading; resume from its last revision")

// watch is one watch of a stream.
type watch struct {
	id                                  int64
	keys                                ledger.Span
	withPrevious, noPuts, noDeletes     bool
	wantsProgress, hasSentSinceLastTick bool
	// next is the first revision that has not been sent.
	next int64
	// compacted was the mark when the watch began. The events of that revision have no old values, which is how
	// Kubernetes learns that a watch from there is too old.
	compacted int64
	// epoch is the last in which the validators have checked the account's right to these keys.
	epoch uint64
}

func (w *watch) weight() int64 { return int64(watchWeight + len(w.keys.Start) + len(w.keys.End)) }

// watchStream has two goroutines. One takes the requests and asks the validators what they need. The other
// owns the watches, and does all the sending.
type watchStream struct {
	*Server
	stream grpc.ServerStream
	ctx    context.Context
	// steps are for the sending goroutine to run.
	steps   chan func() error
	stalled *time.Timer

	watches map[int64]*watch
	lastID  int64
	// awaitedProgress is the revision that the oldest open progress request waits for, or 0. latestAsked is that of the newest.
	awaitedProgress, latestAsked int64
}

func (s *Server) watch(stream grpc.ServerStream) error {
	ctx, cancel := context.WithCancel(stream.Context())
	defer cancel()
	w := &watchStream{Server: s, stream: stream, ctx: ctx, steps: make(chan func() error), watches: map[int64]*watch{}, lastID: -1}
	failed := make(chan error, 1)
	w.stalled = time.AfterFunc(stallTime, func() { offer(failed, errStalled) })
	w.stalled.Stop()
	go func() { offer(failed, w.sendAll()) }()
	go func() {
		// A client that has no more to ask still gets its events.
		if err := w.receiveAll(); !errors.Is(err, io.EOF) {
			offer(failed, err)
		}
	}()
	return s.attend(ctx, failed)
}

// offer drops an error if there is an earlier one.
func offer(failed chan<- error, err error) {
	select {
	case failed <- err:
	default:
	}
}

func (w *watchStream) receiveAll() error {
	for {
		request := new(pb.WatchRequest)
		if err := receiveNext(w.ctx, request); err != nil {
			return err
		}
		step, err := w.prepare(request)
		if err != nil {
			return err
		}
		select {
		case w.steps <- step:
		case <-w.ctx.Done():
			return w.ctx.Err()
		}
	}
}

func (w *watchStream) prepare(request *pb.WatchRequest) (step func() error, err error) {
	if create := request.GetCreateRequest(); create != nil {
		return w.prepareWatch(create)
	}
	if cancel := request.GetCancelRequest(); cancel != nil {
		return func() error { return w.cancel(cancel.WatchId) }, nil
	}
	if request.GetProgressRequest() == nil {
		return func() error { return nil }, nil
	}
	present, err := w.present(w.ctx, noKeys)
	return func() error {
		// Waiting for each newer revision in turn could take for ever.
		w.awaitedProgress = cmp.Or(w.awaitedProgress, present)
		w.latestAsked = present
		return nil
	}, err
}

func (w *watchStream) prepareWatch(r *pb.WatchCreateRequest) (step func() error, err error) {
	if len(r.Key) == 0 {
		r.Key = []byte{0}
	}
	keys, err := spanOf(r.Key, r.RangeEnd)
	if err != nil {
		return w.refusal(0, err.Error()), nil
	}
	epoch := w.ledger.Epoch().Number
	present, err := w.present(w.ctx, keys)
	switch {
	case errors.Is(w.explain(err), rpctypes.ErrGRPCPermissionDenied):
		return w.refusal(0, rpctypes.ErrGRPCPermissionDenied.Error()), nil
	case err != nil:
		return nil, err
	case r.StartRevision < 0:
		return w.refusal(present, rpctypes.ErrCompacted.Error()), nil
	case keys.IsEmpty():
		return w.refusal(present, "mvcc: watcher range is empty"), nil
	}
	created := &watch{
		id: r.WatchId, epoch: epoch, keys: keys, withPrevious: r.PrevKv, wantsProgress: r.ProgressNotify, next: cmp.Or(r.StartRevision, present+1),
		noPuts: slices.Contains(r.Filters, pb.WatchCreateRequest_NOPUT), noDeletes: slices.Contains(r.Filters, pb.WatchCreateRequest_NODELETE),
	}
	if r.StartRevision > 0 {
		created.compacted, err = w.compacted(w.ctx)
	}
	return func() error { return w.create(created, present) }, err
}

func (w *watchStream) refusal(revision int64, reason string) (step func() error) {
	return func() error {
		return w.respond(&pb.WatchResponse{Header: w.header(revision), WatchId: everyWatch, Created: true, Canceled: true, CancelReason: reason})
	}
}

func (w *watchStream) create(created *watch, present int64) error {
	if created.id != 0 && w.watches[created.id] != nil {
		return w.refusal(present, "mvcc: duplicate watch ID provided on the WatchStream")()
	}
	if !w.watchBytes.TryAcquire(created.weight()) {
		return w.refusal(present, "the gateway has too many watches; run another")()
	}
	if created.id == 0 {
		created.id = w.freeID()
	}
	w.watches[created.id] = created
	w.feed.join(present, created.withPrevious)
	if err := w.respond(&pb.WatchResponse{Header: w.header(present), WatchId: created.id, Created: true}); err != nil {
		return err
	}
	if created.next < created.compacted {
		return w.endCompacted(created, created.compacted)
	}
	return nil
}

func (w *watchStream) freeID() int64 {
	w.lastID++
	for w.watches[w.lastID] != nil {
		w.lastID++
	}
	return w.lastID
}

func (w *watchStream) remove(ended *watch) {
	delete(w.watches, ended.id)
	w.watchBytes.Release(ended.weight())
	w.feed.leave(ended.withPrevious)
}

func (w *watchStream) cancel(id int64) error {
	if w.watches[id] == nil {
		return nil
	}
	last, _ := w.feed.position()
	w.remove(w.watches[id])
	return w.respond(&pb.WatchResponse{Header: w.header(last), WatchId: id, Canceled: true})
}

// endCompacted takes the first revision from which a watch would work.
func (w *watchStream) endCompacted(ended *watch, first int64) error {
	w.remove(ended)
	return w.respond(&pb.WatchResponse{Header: w.header(0), WatchId: ended.id, Canceled: true, CompactRevision: first})
}

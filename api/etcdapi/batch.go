package etcdapi

import (
	"context"
	"sync"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/mvccpb"
	"google.golang.org/protobuf/proto"

	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/kv/mvcc"
)

// batch is all events of a span in the revisions from first through last. It is never changed, so watches share it.
type batch struct {
	first, last  int64
	events       []*event
	withPrevious bool
	// epoch is the one in which it was asked for. In a later one, the account may have other rights.
	epoch uint64
	// bytes is about its memory.
	bytes int
}

// event keeps its encodings, as many watches may send the same.
type event struct {
	ledger.Update
	bare, withPrevious func() []byte
}

func (e *event) revision() int64 { return mvcc.Revision(e.Version) }

func newEvent(u ledger.Update) *event {
	e := &event{Update: u}
	e.bare = sync.OnceValue(func() []byte { return e.encode(nil) })
	e.withPrevious = e.bare
	if u.Previous != nil {
		e.withPrevious = sync.OnceValue(func() []byte { return e.encode(keyValueOf(*e.Previous)) })
	}
	return e
}

// encode gives a response with nothing but this event. Protobuf merges messages that follow each other.
func (e *event) encode(previous *mvccpb.KeyValue) []byte {
	converted := &mvccpb.Event{Kv: keyValueOf(e.KeyValue), PrevKv: previous}
	if e.Deleted {
		converted.Type, converted.Kv = mvccpb.Event_DELETE, &mvccpb.KeyValue{Key: []byte(e.Key), ModRevision: e.revision()}
	}
	return mustMarshal(&pb.WatchResponse{Events: []*mvccpb.Event{converted}})
}

// mustMarshal takes a message whose strings are all our own, and so are UTF-8.
func mustMarshal(m proto.Message) []byte {
	data, err := proto.Marshal(m)
	if err != nil {
		panic(err)
	}
	return data
}

// fetchBatch returns whole revisions from one on. It has none if nothing has changed for a while.
func fetchBatch(ctx context.Context, l Ledger, keys ledger.Span, first int64, withPrevious bool) (*batch, error) {
	// Revision 1 is the empty store, and has no events.
	q := ledger.UpdateQuery{Span: keys, From: ledger.Cursor{Version: max(versionOf(first), 1)}, WithPrevious: withPrevious}
	b := &batch{first: first, withPrevious: withPrevious, epoch: l.Epoch().Number}
	var items []ledger.Update
	for start := q.From.Version; ; {
		updates, err := l.Updates(ctx, q)
		if err != nil {
			return nil, err
		}
		items, q.From = append(items, updates.Items...), updates.Next
		if q.From.Index == 0 || q.From.Version > start {
			break
		}
	}
	b.last = mvcc.Revision(q.From.Version - 1)
	for _, u := range items {
		if u.Version < q.From.Version {
			b.events = append(b.events, newEvent(u))
			b.bytes += eventCopies * u.Size()
		}
	}
	return b, nil
}

// eventCopies counts an event's two encodings with it.
const eventCopies = 3

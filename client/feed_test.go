package client

import (
	"context"
	"encoding/binary"
	"errors"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/quorate-net/quorate/api/packer"
	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/membership/fixture"
)

// fakeSession answers each query at once. An answer of nil is a failure.
type fakeSession struct {
	client *Client
	node   *node
	answer func(rpc.Query) []byte
}

func (s fakeSession) Send(frame []byte) {
	m, _ := rpc.Decode(frame)
	if q, isQuery := m.(rpc.Query); isQuery {
		body := s.answer(q)
		go s.client.onReply(s.node, rpc.Reply{ID: q.ID, Body: body, Failed: body == nil})
	}
}

func (fakeSession) Close()        {}
func (fakeSession) Relayed() bool { return false }

// fourValidators has a put in each of ten blocks. While stolen is set, only two answer, with the lie.
func fourValidators(t *testing.T, stolen *atomic.Bool, lie func(rpc.Query) []byte) *Client {
	n := newTestNetwork(t, fixture.Genesis("poe", 4))
	c := &Client{
		network: n.network, ctx: t.Context(), queries: map[uint64]*query{},
		window: semaphore.NewWeighted(windowBytes), readQueries: semaphore.NewWeighted(mostReadQueries),
	}
	// Two keys cannot prove an ordered call.
	c.packer = packer.New(n.id, fixture.Key("account", fixture.Client), time.Now, func(ctx context.Context, _ *request.Request) (*ledger.Proven, error) {
		<-ctx.Done()
		return nil, ctx.Err()
	})
	for seat, v := range n.Epoch().Validators {
		member := &node{id: v.PeerID}
		member.session = fakeSession{c, member, func(q rpc.Query) []byte {
			switch {
			case !stolen.Load():
				return answerWith(q, 10, "true")
			case seat < 2:
				return lie(q)
			}
			return nil
		}}
		c.nodes = append(c.nodes, member)
	}
	return c
}

// answerWith gives one block in each page. Without a value, no block has a change.
func answerWith(q rpc.Query, height uint64, value string) []byte {
	if q.Topic == rpc.TopicHeight {
		return binary.AppendUvarint(nil, height)
	}
	asked, _ := codec.Decode(q.Body, ledger.ReadFeedQuery)
	feed := ledger.Feed{Rest: asked}
	feed.Rest.From = asked.Through + 1
	if value != "" {
		feed.Changes, feed.Rest.From = []ledger.Change{{Key: "k", Height: asked.From, Value: []byte(value)}}, asked.From+1
	}
	return codec.Encode(feed)
}

func TestAWatchBelievesNoPageFromTwoKeysAfterAPause(t *testing.T) {
	for _, lie := range []func(rpc.Query) []byte{
		func(q rpc.Query) []byte { return answerWith(q, 10, "invented") },
		func(q rpc.Query) []byte { return answerWith(q, 10, "") },
		func(rpc.Query) []byte { return []byte(rpc.Forbidden) },
	} {
		synctest.Test(t, func(t *testing.T) {
			var stolen atomic.Bool
			ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
			defer cancel()
			for event, err := range fourValidators(t, &stolen, lie).Watch(ctx, "", 1) {
				if _, unproven := errors.AsType[*UnknownOutcomeError](err); stolen.Load() && !unproven {
					t.Fatalf("got %q, %v", event.Value, err)
				}
				time.Sleep(currentFor)
				stolen.Store(true)
			}
		})
	}
}

func TestTwoKeysCannotMakeAWatchPassOverBlocks(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var stolen atomic.Bool
		stolen.Store(true)
		time.AfterFunc(10*time.Second, func() { stolen.Store(false) })
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		for event, err := range fourValidators(t, &stolen, func(q rpc.Query) []byte { return answerWith(q, 1<<60, "") }).Watch(ctx, "", 1) {
			if err != nil || event.Height != 1 {
				t.Errorf("the first event is of block %d, with error %v", event.Height, err)
			}
			break
		}
	})
}

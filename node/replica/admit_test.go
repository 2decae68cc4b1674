package replica

import (
	"errors"
	"testing"
	"time"

	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/ledger/kv"
	"github.com/quorate-net/quorate/node/replica/internal/pool"
	"github.com/quorate-net/quorate/node/replica/message"
)

// replacing returns a request with the id of the one before it, which expires later.
func (r *rig) replacing(txns ...[]byte) *request.Request {
	r.nonce--
	return r.request(today.Add(2*time.Minute), txns...)
}

func TestReplacedRequestsStayWithinTheRoom(t *testing.T) {
	r := newRig(t)
	var large []*request.Request
	for range 2 * pool.SourceRoom / request.MaxTxnSize {
		r.Receive(today, peerA, message.Forward{Request: r.put()})
		large = append(large, r.replacing(make([]byte, request.MaxTxnSize)))
	}
	bytes := 0
	for _, req := range large {
		r.Receive(today, peerB, message.Forward{Request: req})
		bytes += len(r.pool.Get(req.ID).Raw)
	}
	if bytes < pool.SourceRoom/2 || bytes > pool.SourceRoom {
		t.Errorf("the pool holds %d bytes", bytes)
	}
}

func TestAReplacementCountsAgainstTheRate(t *testing.T) {
	r := newRig(t)
	r.Receive(today, peerA, message.Forward{Request: r.put()})
	r.Receive(today, peerA, message.Forward{Request: r.replacing(txns(t, kv.Put("k", nil), 100)...)})
	if _, err := r.Submit(today, r.put()); !errors.Is(err, rpc.Throttled) {
		t.Errorf("after 100 transactions at a rate of 10: got %v", err)
	}
}

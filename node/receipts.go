package node

import (
	"context"
	"crypto/rand"
	"sync"
	"time"

	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/ledger"
)

// gatherRetry is how long the node waits for seals before it asks again.
const gatherRetry = 500 * time.Millisecond

// gatherer stands in for a client's session, while the node gathers the seals for one receipt.
type gatherer struct{ frames chan []byte }

// take runs on the loop, so it drops what there is no room for.
func (g *gatherer) take(frame []byte) {
	select {
	case g.frames <- frame:
	default:
	}
}

// gatherers is safe for concurrent use. The zero value is ready.
type gatherers struct {
	mu   sync.RWMutex
	open map[rpc.Client]*gatherer
}

func (gs *gatherers) get(c rpc.Client) *gatherer {
	gs.mu.RLock()
	defer gs.mu.RUnlock()
	return gs.open[c]
}

func (gs *gatherers) add(c rpc.Client, g *gatherer) (remove func()) {
	gs.mu.Lock()
	defer gs.mu.Unlock()
	if gs.open == nil {
		gs.open = map[rpc.Client]*gatherer{}
	}
	gs.open[c] = g
	return func() {
		gs.mu.Lock()
		defer gs.mu.Unlock()
		delete(gs.open, c)
	}
}

// prove gets a quorum's seals on a committed request.
func (n *Node) prove(ctx context.Context, req *request.Request) (*ledger.Proven, error) {
	client := rpc.Client{Account: n.packer.Account()}
	_, _ = rand.Read(client.Session[:]) // crypto/rand never fails
	g := &gatherer{make(chan []byte, len(n.epoch().Validators))}
	defer n.gatherers.add(client, g)()

	call, region := rpc.NewCall(req, n.lineage), backend{n}.Status().Region
	retry := time.NewTimer(0)
	defer retry.Stop()
	for {
		select {
		case <-retry.C:
			retry.Reset(gatherRetry)
			q := rpc.RequestQuery{Request: req.ID, Gather: true}
			if _, err := onLoop(ctx, n, 0, func(now time.Time) bool { return n.replica.Recall(now, client, q) }); err != nil {
				return nil, err
			}
		case frame := <-g.frames:
			if proven := call.OnRelayed(region, answerIn(frame)); proven != nil {
				return proven, nil
			}
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

// answerIn takes a frame of this node's own replica.
func answerIn(frame []byte) rpc.Answer {
	m, _ := rpc.Decode(frame)
	if relayed, isRelayed := m.(rpc.Relayed); isRelayed {
		return relayed.Answer
	}
	answer, _ := m.(rpc.Answer)
	return answer
}

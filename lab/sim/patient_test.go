package sim

import (
	"fmt"
	"testing"
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/poe"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/ledger/kv"
	"github.com/quorate-net/quorate/membership/fixture"
	"github.com/quorate-net/quorate/node/replica"
	"github.com/quorate-net/quorate/node/replica/message"
)

// A client gives two backups a request that has just expired, and a millisecond later a good one
// with the same id. The backups must pass on both.
func TestAClientDeposesNoPrimaryByReplacingItsRequest(t *testing.T) {
	eachProtocol(t, func(t *testing.T, protocol consensus.Protocol) {
		w := onLinks(t, protocol, 100, time.Millisecond, 4).w
		c := w.clients[1]
		for range 40 {
			primary := max(w.procs[1].status().Primary, 0)
			backups := without(w.procs, w.procs[primary:primary+1])[:2]
			body := c.body(kv.Txn{Then: []kv.Op{kv.Add("x", 1)}})
			genuine := c.sign(body)
			body.Expiry = start.Add(w.now).UnixMilli() - 1
			c.send(c.sign(body), backups)
			w.runFor(time.Millisecond)
			c.send(genuine, backups)
			w.runFor(400 * time.Millisecond)
		}
		fixture.Must(t, w.failure)
		if views := w.replacedProposers(); views > 0 {
			t.Errorf("%d honest primaries were deposed", views)
		}
	})
}

// D names requests that do not exist to the others, who must still ask for a real one.
func TestALiarCannotFillTheTableOfWants(t *testing.T) {
	eachProtocol(t, func(t *testing.T, protocol consensus.Protocol) {
		w := onLinks(t, protocol, 100, time.Millisecond, 4).w
		w.corrupt(w.procs[3:], nil, nil)
		named := 0
		name := func() {
			m := message.Pending{}
			for range 1024 {
				named++
				id := sig.Sum("junk", fmt.Append(nil, named))
				m.Requests = append(m.Requests, message.PendingRequest{ID: id, Expiry: start.Add(time.Hour).UnixMilli(), Size: 4 << 10})
			}
			for _, to := range w.procs[:3] {
				w.procs[3].liar.send(to, codec.Encode(m))
			}
		}
		c := w.clients[1]
		req := c.sign(c.body(kv.Txn{Then: []kv.Op{kv.Put("k", make([]byte, 4<<10))}}))
		for tick := range 200 {
			name()
			if tick == 10 {
				c.send(req, w.procs[1:3])
			}
			w.runFor(100 * time.Millisecond)
			if w.check.executed[req.ID] != nil {
				break
			}
		}
		fixture.Must(t, w.failure)
		if views := w.replacedProposers(); views > 0 || w.check.executed[req.ID] == nil {
			t.Errorf("%d honest primaries were deposed; executed: %v", views, w.check.executed[req.ID] != nil)
		}
	})
}

// D names a real request to the primary again and again, and never sends it.
func TestALiarCannotKeepTheTurnToBeAsked(t *testing.T) {
	eachProtocol(t, func(t *testing.T, protocol consensus.Protocol) {
		w := onLinks(t, protocol, 100, time.Millisecond, 4).w
		w.corrupt(w.procs[3:], nil, nil)
		w.net.blocks = []*block{{from: []string{"D"}, kinds: []string{"forward", "coming"}}}
		c := w.clients[1]
		req := c.sign(c.body(kv.Txn{Then: []kv.Op{kv.Put("k", make([]byte, 4<<10))}}))
		claim := codec.Encode(message.Pending{Requests: []message.PendingRequest{{ID: req.ID, Expiry: req.Expiry, Size: len(req.Raw)}}})
		for tick := 0; tick < 5000 && w.check.executed[req.ID] == nil; tick++ {
			w.procs[3].liar.send(w.procs[0], claim)
			if tick == 10 {
				c.send(req, w.procs[1:3])
			}
			w.runFor(2 * time.Millisecond)
		}
		fixture.Must(t, w.failure)
		if views := w.replacedProposers(); views > 0 {
			t.Errorf("%d honest primaries were deposed", views)
		}
	})
}

// The liars, of whom one is the primary, send only heartbeats that claim a fair reception. One of
// them at a time drips 8 KiB/s of junk to one honest member, whose true report is the (f+1)-th.
func TestADripThatMovesOnStallsNoNetwork(t *testing.T) {
	for _, c := range []struct{ nodes, liars int }{{4, 1}, {7, 2}, {10, 3}} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			w := onLinks(t, poe.Protocol, 100, time.Millisecond, c.nodes).w
			liars, honest := w.procs[:c.liars], w.procs[c.liars:]
			w.corrupt(liars, []trick{misreport, dripPayloads}, nil)
			w.net.blocks = []*block{{from: names(liars), only: func(f *frame) bool { return f.kind != "heartbeat" && f.kind != "payload" }}}
			junk := w.clients[1].sign(w.clients[1].body(kv.Txn{Then: []kv.Op{kv.Put("k", make([]byte, 14*slowDrip/8))}}))
			payload := codec.Encode(message.Payload{Batch: request.NewBatch(0, []*request.Request{junk})})
			var pending *write
			dripped := 0
			for turn := 0; turn < 60 && (pending == nil || pending.took == 0) && w.failure == nil; turn++ {
				from := liars[turn/len(honest)%len(liars)]
				f := *w.net.decode(from.replica.Decoder(), payload)
				f.lane = replica.PayloadLane
				w.net.send(from, honest[turn%len(honest)], &f)
				dripped += len(payload)
				w.runFor(time.Second)
				if pending == nil {
					pending = w.write(honest[0], smallWrite)
				}
				w.runFor(13 * time.Second)
			}
			fixture.Must(t, w.failure)
			if pending.took == 0 || pending.took > recoveryTime {
				t.Errorf("a write took %v (0s: not yet, at %v), for %d KiB of junk in all", pending.took, w.now, dripped>>10)
			}
			t.Log(pending.took)
		})
	}
}

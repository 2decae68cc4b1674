package sim

import (
	"slices"
	"testing"
	"time"

	"github.com/quorate-net/quorate/consensus/protocols"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/ledger/kv"
	"github.com/quorate-net/quorate/membership/fixture"
	"github.com/quorate-net/quorate/node/replica/message"
)

func booted(w *world) *world {
	for _, p := range w.procs {
		p.boot()
	}
	return w
}

// The primary plants its own requests at one backup, and serves one just inside
// each timeout. The request behind them must not wait for them all.
func TestSlowDripDoesNotShieldCensorship(t *testing.T) {
	w := newWorld(protocols.All[0], 1, 4)
	victim, accomplice := w.addClient("victim"), w.addClient("planter")
	primary, backup := w.procs[0], w.procs[2]
	w.corrupt(w.procs[:1], nil, nil)
	w.net.blocks = []*block{{to: []string{primary.name}, kinds: []string{"forward"}}}
	booted(w)
	for i := range 100 {
		planted := accomplice.sign(accomplice.body(accomplice.randomTxns()...))
		primary.liar.send(backup, codec.Encode(message.Forward{Request: planted}))
		w.after(time.Duration(i+1)*900*time.Millisecond, func() { accomplice.handOver(planted, primary) })
	}
	w.runFor(10 * time.Millisecond)
	victim.handOver(victim.sign(victim.body(victim.randomTxns()...)), backup)
	w.await(20*time.Second, w.unfinished)
	fixture.Must(t, w.failure)
}

func TestHeavyRequestsAreNotStoredAgainAndAgain(t *testing.T) {
	w := booted(newWorld(protocols.All[0], 1, 4))
	c := w.addClient("client")
	scan, err := kv.EncodeQuery(kv.Query{})
	fixture.Must(t, err)
	const sent = 40
	for range sent {
		body := c.body()
		body.Txns = slices.Repeat([][]byte{scan}, 260) // a whole block's work
		c.handOver(c.sign(body), w.procs[0])
	}
	w.await(time.Minute, w.unfinished)
	fixture.Must(t, w.failure)
	if stored := len(w.check.requests); stored > 4*sent {
		t.Errorf("%d requests were stored %d times", sent, stored)
	}
}

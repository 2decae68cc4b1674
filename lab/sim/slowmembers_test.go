package sim

import (
	"bytes"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/pbft"
	"github.com/quorate-net/quorate/consensus/poe"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/ledger/kv"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/membership/fixture"
	"github.com/quorate-net/quorate/node/replica"
	"github.com/quorate-net/quorate/node/replica/message"
)

// requireRecovery slows some members down, and requires that the others are soon fast again.
func requireRecovery(t *testing.T, w *world, through []*process, bytes int, gap time.Duration, slowDown func()) {
	t.Helper()
	healthy := w.writeSteadily(through, bytes, gap, 3*time.Second)
	slowDown()
	w.writeSteadily(through, bytes, gap, recoveryTime)
	after := w.writeSteadily(through, bytes, gap, 10*time.Second)
	w.runFor(time.Second)
	fixture.Must(t, w.failure)
	if after.median() > slowdown*healthy.median()+latencySlack {
		t.Errorf("writes take %v, and in a healthy network %v", after.median(), healthy.median())
	}
	t.Logf("%v, then %v, with %d proposers replaced", healthy.median(), after.median(), w.replacedProposers())
}

func TestTheNetworkRoutesAroundASlowMember(t *testing.T) {
	eachProtocol(t, func(t *testing.T, protocol consensus.Protocol) {
		for _, c := range []struct {
			trick
			delay time.Duration
			bytes int
		}{
			{sendLate, 100 * time.Millisecond, smallWrite}, {sendLate, 900 * time.Millisecond, smallWrite},
			{sitOnRequests, 200 * time.Millisecond, smallWrite}, {sitOnRequests, 800 * time.Millisecond, smallWrite},
			{neverPropose, 0, smallWrite}, {dark, 0, smallWrite}, {dark, 0, 8 << 10},
			{dripShares, 900 * time.Millisecond, smallWrite}, {dripShares, 150 * time.Millisecond, smallWrite}, {dripPayloads, 0, 8 << 10},
		} {
			if c.trick == dripShares && protocol.Name != membership.Regional {
				continue
			}
			t.Run(fmt.Sprint(c), func(t *testing.T) {
				w := onLinks(t, protocol, 100, time.Millisecond, 4).w
				through := []*process{w.procs[1], w.procs[len(w.procs)-1]}
				requireRecovery(t, w, through, c.bytes, 200*time.Millisecond, func() {
					w.corrupt(w.procs[:1], []trick{c.trick}, w.procs[1:2])
					w.procs[0].liar.delay = c.delay
				})
				if last := w.procs[len(w.procs)-1]; protocol.Name == membership.Regional && last.status().View > 0 {
					t.Error("the honest region has changed its view")
				}
			})
		}
	})
}

func TestAPrimaryWithASlowDiskIsReplacedAndNamed(t *testing.T) {
	eachProtocol(t, func(t *testing.T, protocol consensus.Protocol) {
		w := onLinks(t, protocol, 100, time.Millisecond, 4).w
		requireRecovery(t, w, w.procs[2:3], smallWrite, 100*time.Millisecond, func() { w.procs[0].fsyncTime = 300 * time.Millisecond })
		status := w.procs[2].status()
		if turn := status.Peers[0].Turn; turn < 100*time.Millisecond {
			t.Errorf("C takes A's turn to be %v", turn)
		}
		if !w.first.Concurrent() && !slices.ContainsFunc(status.SlowMembers, func(m replica.SlowMember) bool { return m.Name == "A" && m.Replaced }) {
			t.Errorf("C names %v as slow", status.SlowMembers)
		}
	})
}

// The primary lets one request through just inside each timeout, and holds each for up to 14.5 s.
func TestAPrimaryThatDripsRequestsIsReplaced(t *testing.T) {
	for _, protocol := range []consensus.Protocol{poe.Protocol, poe.Linear, pbft.Protocol} {
		w := onLinks(t, protocol, 100, time.Millisecond, 4).w
		a := w.procs[0]
		requireRecovery(t, w, w.procs[1:2], smallWrite, 500*time.Millisecond, func() {
			w.corrupt(w.procs[:1], nil, nil)
			w.net.blocks = []*block{{to: []string{"A"}, kinds: []string{"forward", "pending"}}}
			var last time.Duration
			seen := map[sig.Hash]bool{}
			w.net.tap = func(from, to *process, f *frame) {
				if m, forwards := f.message.(message.Forward); forwards && to == a && !seen[m.Request.ID] {
					seen[m.Request.ID] = true
					last = min(max(last, w.now)+800*time.Millisecond, w.now+14500*time.Millisecond)
					w.after(last-w.now, func() { a.receive(from, f) })
				}
			}
		})
	}
}

// One account gives a backup a request, and keeps giving every proposer another with the same id
// that has just expired.
func TestAClientDeposesNoPrimaryWithADecoy(t *testing.T) {
	eachProtocol(t, func(t *testing.T, protocol consensus.Protocol) {
		s := stage(t, protocol, 4)
		w, c := s.w, s.w.clients[1]
		for range 2 {
			body := c.body(kv.Txn{Then: []kv.Op{kv.Add("x", 1)}})
			genuine := c.sign(body)
			for tick := 0; tick < 3000 && w.check.executed[genuine.ID] == nil; tick++ {
				body.Expiry = start.Add(w.now).UnixMilli() - 1
				c.send(c.sign(body), without(w.procs, w.procs[2:3]))
				if tick == 20 {
					c.send(genuine, w.procs[2:3])
				}
				w.runFor(500 * time.Microsecond)
			}
			w.checkReplaced(0)
			fixture.Must(t, w.failure)
			if w.check.executed[genuine.ID] == nil {
				t.Fatal("the genuine request never executes")
			}
		}
	})
}

// D was down for 5 s under 3 MB/s of load. A answers catch-up with one block, just inside the timeout.
func TestCatchUpPassesOverAPeerThatDrips(t *testing.T) {
	s := stage(t, poe.Protocol, 4)
	w := s.w
	w.trace.out = nil
	dripper, late := w.procs[1], w.procs[3]
	w.corrupt(w.procs[1:2], nil, nil)
	w.net.blocks = []*block{{from: []string{"B"}, kinds: []string{"blocks"}}}
	dripped := 0
	w.net.tap = func(from, to *process, f *frame) {
		if m, serves := f.message.(message.Blocks); serves && from == dripper && len(m.Blocks) > 0 {
			dripped++
			one := w.net.decode(w.decoders[0], codec.Encode(message.Blocks{Height: m.Blocks[0].Header.Height, Blocks: m.Blocks[:1]}))
			w.after(950*time.Millisecond, func() { to.receive(dripper, one) })
		}
	}
	s.play("kill D")
	w.writeSteadily(w.procs[:1], 60<<10, 20*time.Millisecond, 5*time.Second)
	late.boot()
	w.writeSteadily(w.procs[:1], 60<<10, 20*time.Millisecond, 4*time.Second)
	fixture.Must(t, w.failure)
	if gap := uint64(len(w.check.chain)) - late.status().Committed.Height; gap > 2 || dripped == 0 {
		t.Errorf("D is %d blocks behind, after %d answers from B", gap, dripped)
	}
}

// The snapshot takes D longer to fetch than the others keep one.
func TestAJoinerOnASlowLinkFinishesItsSnapshot(t *testing.T) {
	const state = 12 << 20
	s := &script{t: t}
	s.prepare(poe.Protocol, []int{4})
	w := s.w
	w.trace.out = nil
	for _, p := range w.procs {
		p.retain = 20
	}
	s.boot()
	s.play("kill D")
	c, late := w.clients[1], w.procs[3]
	for i := range state >> 18 {
		c.handOver(c.sign(c.body(kv.Txn{Then: []kv.Op{kv.Put(fmt.Sprint("doc", i), bytes.Repeat([]byte{byte(i)}, 1<<18))}})), w.procs[0])
		w.runFor(50 * time.Millisecond)
	}
	w.writeSteadily(w.procs[:1], smallWrite, 200*time.Millisecond, 40*time.Second)

	w.limitLinks(300_000)
	late.boot()
	sentBefore, snapshotsBefore := w.net.payloadBytes, w.procs[0].replica.Marks()[replica.MarkSnapshot]
	for end := w.now + 4*time.Minute; w.now < end && late.status().Committed.Height+2 < uint64(len(w.check.chain)) && w.failure == nil; {
		w.writeSteadily(w.procs[:1], smallWrite, 500*time.Millisecond, time.Second)
	}
	fixture.Must(t, w.failure)
	newer := w.procs[0].replica.Marks()[replica.MarkSnapshot] - snapshotsBefore
	if reason, sent := late.status().NotReady, w.net.payloadBytes-sentBefore; reason != "" || sent > state*3/2 || newer < 2 {
		t.Errorf("D is %q after %d bytes were sent and %d newer snapshots were made", reason, sent, newer)
	}
}

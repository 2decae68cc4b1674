package mesh

import (
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/quorate-net/quorate/membership/fixture"
)

// asker sends a question as soon as a link is up, and answers each question once.
type asker struct{ *member }

func (a asker) Link(to peer.ID, up bool) {
	if up {
		a.Send(to, consensusLane, []byte("question"))
	}
}

func (a asker) Frame(from peer.ID, frame []byte) {
	a.member.Frame(from, frame)
	if string(frame) == "question" {
		a.Send(from, catchUpLane, []byte("answer"))
	}
}

// Each end opens its own streams, so one of them is always ready first.
func TestTheFirstFrameOnALinkCanBeAnswered(t *testing.T) {
	g := fixture.Genesis("poe", 2)
	ask := func(cfg *Config) { cfg.Handler = asker{cfg.Handler.(*member)} }
	for range 20 {
		first := start(t, g, 0, anyTCP, ask)
		second := start(t, g, 1, anyTCP, ask, first.info())
		for _, m := range []*member{first, second} {
			fixture.Await(t, func() error { return m.saw("frame answer") })
		}
		fixture.Must(t, first.Close())
		fixture.Must(t, second.Close())
	}
}

func TestAClosedWayBackHoldsOnlyAFewStreamsAndNotForEver(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const streams = 100
		var way wayBack
		var passed atomic.Int32
		for range streams {
			go func() {
				way.await(t.Context())
				passed.Add(1)
			}()
		}
		synctest.Wait()
		if held := streams - int(passed.Load()); held != len(lanesOfWire2) {
			t.Errorf("%d streams are held", held)
		}

		time.Sleep(longestHold) // virtual time
		synctest.Wait()
		if passed.Load() != streams || len(way.held) > 0 {
			t.Errorf("%d streams have passed, and %d are held", passed.Load(), len(way.held))
		}
	})
}

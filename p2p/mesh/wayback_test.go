package mesh

import (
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

func TestAClosedWayBackHoldsOnlyTheNewestStreamAndNotForEver(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const streams = 10
		var way wayBack
		passed := make(chan int, streams)
		for stream := range streams {
			go func() {
				way.await(t.Context(), lanesOfWire2[consensusLane].id)
				passed <- stream
			}()
			synctest.Wait()
		}
		began := time.Now()
		for range streams - 1 {
			if stream := <-passed; stream == streams-1 || time.Since(began) > 0 {
				t.Errorf("stream %d has passed after %v", stream, time.Since(began))
			}
		}
		<-passed
		if held := time.Since(began); held != longestHold {
			t.Errorf("the newest stream was held for %v", held)
		}
	})
}

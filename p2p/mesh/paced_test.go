package mesh

import (
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"testing"
	"testing/synctest"
	"time"

	"github.com/quorate-net/quorate/membership/fixture"
	"github.com/quorate-net/quorate/p2p/wan"
)

// pacedLink is a paced stream over two lines, which is read as fast as it comes.
type pacedLink struct {
	*pacedWriter
	line *wan.Line
	in   flowCounter
}

func newPacedLink(t *testing.T, bitsPerSecond int64, delay time.Duration) *pacedLink {
	l := &pacedLink{line: &wan.Line{BitsPerSecond: bitsPerSecond, Delay: delay}}
	near, far := net.Pipe()
	near, far = l.line.Shape(near), (&wan.Line{Delay: delay}).Shape(far)

	t.Cleanup(func() {
		_, _ = near.Close(), far.Close()
		time.Sleep(time.Minute) // on the bubble's clock, for the lines to empty
	})

	l.pacedWriter = newPacedWriter(t.Context(), near, new(flowCounter))
	go func() { _ = l.readAcknowledgements() }()
	go func() { _, _ = io.Copy(io.Discard, &countingReader{stream: far, flow: &l.in, paced: true}) }()
	return l
}

// voteTime is how long a few bytes take on another stream of the same line.
func (l *pacedLink) voteTime(t *testing.T) time.Duration {
	near, far := net.Pipe()
	near = l.line.Shape(near)
	defer near.Close()

	began, vote := time.Now(), make([]byte, 150)
	_, err := near.Write(vote)
	fixture.Must(t, err)

	_, err = io.ReadFull(far, vote)
	fixture.Must(t, err)
	return time.Since(began)
}

// The time is a bubble's, so the figures do not depend on the machine.
func TestAPacedStreamFillsTheLineAndLetsVotesPass(t *testing.T) {
	for _, c := range []struct {
		megabits int64
		delay    time.Duration
	}{{2, time.Millisecond}, {2, 100 * time.Millisecond}, {10, 20 * time.Millisecond}, {30, 100 * time.Millisecond}} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				l := newPacedLink(t, c.megabits*1e6, c.delay)
				go func() {
					var err error
					for payload := make([]byte, 1<<20); err == nil; {
						_, err = l.Write(payload)
					}
				}()

				began := time.Now()
				var longest time.Duration
				for time.Since(began) < 2*renewalPeriod+5*time.Second {
					longest = max(longest, l.voteTime(t)-c.delay)
					time.Sleep(50 * time.Millisecond)
				}

				share := 8 * float64(l.in.read().Bytes) / time.Since(began).Seconds() / float64(c.megabits*1e6)
				if share < 0.85 || longest > 5*targetQueue {
					t.Errorf("it uses %.0f%% of the line, and a vote queues for up to %v", 100*share, longest)
				}
			})
		})
	}
}

func TestAFalseAcknowledgementEndsTheStream(t *testing.T) {
	for _, count := range []uint64{0, 101, 1 << 63} {
		near, far := net.Pipe()
		p := newPacedWriter(context.Background(), near, new(flowCounter))
		p.reserve(100)

		go func() {
			_, _ = far.Write(binary.BigEndian.AppendUint64(nil, count))
			_ = far.Close()
		}()

		if err := p.readAcknowledgements(); err == nil || err.Error() == io.EOF.Error() {
			t.Errorf("%d of 100 bytes acknowledged: got %v", count, err)
		}
	}
}

package sim

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"hash"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/quorate-net/quorate/internal/sig"
)

// trace tells a run's story to a reader, and sums it up in a digest.
type trace struct {
	w   *world
	out io.Writer
	sum hash.Hash
	// mute lists kinds of message that are left out.
	mute []string
	// The sends of one frame are gathered into one line.
	at       time.Duration
	from     string
	frame    *frame
	to, lost []string
}

func newTrace(w *world, out io.Writer) trace {
	return trace{w: w, out: out, sum: sha256.New(), mute: []string{"heartbeat"}}
}

func (t *trace) on() bool { return t.out != nil }

func (t *trace) line(at time.Duration, text string) {
	fmt.Fprintf(t.out, "%9.3fs %s\n", at.Seconds(), text)
}

func (t *trace) printf(format string, args ...any) {
	if t.on() {
		t.flush()
		t.line(t.w.now, fmt.Sprintf(format, args...))
	}
}

func (t *trace) sent(from, to string, f *frame, lost bool) {
	t.sum.Write(binary.BigEndian.AppendUint64(nil, uint64(t.w.now)))
	t.sum.Write([]byte(from + to))
	t.sum.Write(f.data)
	if !t.on() || slices.Contains(t.mute, f.kind) {
		return
	}
	if t.frame != f || t.from != from || t.at != t.w.now {
		t.flush()
		t.at, t.from, t.frame = t.w.now, from, f
	}
	if lost {
		t.lost = append(t.lost, to)
	} else {
		t.to = append(t.to, to)
	}
}

func (t *trace) flush() {
	if t.frame == nil {
		return
	}
	to, lost := strings.Join(t.to, ","), ""
	if to == "" {
		to = "nobody"
	}
	if len(t.lost) > 0 {
		lost = " (lost to " + strings.Join(t.lost, ",") + ")"
	}
	t.line(t.at, fmt.Sprintf("%s -> %s: %s%s", t.from, to, t.frame, lost))
	t.frame, t.to, t.lost = nil, nil, nil
}

func (t *trace) digest() sig.Hash { return sig.Hash(t.sum.Sum(nil)) }

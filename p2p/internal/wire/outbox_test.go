package wire

import (
	"io"
	"slices"
	"testing"
)

func TestOutboxIsBoundedInBytes(t *testing.T) {
	shared := &SharedRoom{Limit: 3000, Guarantee: 200}
	boxes := []*Outbox{NewOutbox(2500), NewOutbox(2500), NewOutbox(2500)}
	for _, o := range boxes {
		o.shared = shared
		for range 100 {
			o.Push(make([]byte, 100-frameOverhead))
		}
	}
	if got := []int{boxes[0].bytes, boxes[1].bytes, boxes[2].bytes}; !slices.Equal(got, []int{2500, 500, 200}) {
		t.Errorf("they hold %v", got)
	}
	_ = boxes[0].Drain(t.Context(), func([][]byte) error { return io.EOF })
	if used := shared.used.Load(); used != 700 {
		t.Errorf("%d bytes are counted after one closed", used)
	}
}

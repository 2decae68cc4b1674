package wan

import (
	"io"
	"net"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

func TestParseRate(t *testing.T) {
	for text, want := range map[string]int64{
		"10mbit": 10e6, " 2.5 Mbit/s ": 2.5e6, "100kbit": 100e3, "1gbit": 1e9,
		"": 0, "10": 0, "10mb": 0, "mbit": 0, "-1mbit": 0, "99kbit": 0, "1e9gbit": 0, "nanmbit": 0, "infmbit": 0,
	} {
		if got, err := ParseRate(text); got != want || (err == nil) != (want > 0) {
			t.Errorf("%q gives %d and %v, want %d", text, got, err, want)
		}
	}
}

// This runs on virtual time.
func TestConnectionsShareALinesRate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		line, began := &Line{BitsPerSecond: 8e6, Delay: 50 * time.Millisecond}, time.Now()
		var ends sync.WaitGroup
		for range 2 {
			ours, theirs := net.Pipe()
			conn := line.Shape(ours)
			defer conn.Close()
			ends.Go(func() { _, _ = conn.Write(make([]byte, 1e6)) })
			ends.Go(func() { _, _ = io.CopyN(io.Discard, theirs, 1e6) })
		}
		ends.Wait()
		if took := time.Since(began); took != 2050*time.Millisecond {
			t.Errorf("two megabytes took %v", took)
		}
	})
}

package wan

import (
	"io"
	"net"
	"testing"
	"testing/synctest"
	"time"
)

func TestTableIsSymmetricAndWhole(t *testing.T) {
	for _, a := range Regions {
		for _, b := range Regions {
			there, found := Between(a, b)
			if back, _ := Between(b, a); there != back || found != (a != b) {
				t.Errorf("%s and %s: %v and %v", a, b, there, back)
			}
		}
	}
	if link, _ := Between("belgium", "oregon"); link != (Link{68 * time.Millisecond, 194e6 / 8}) {
		t.Errorf("got %v", link)
	}
}

// This runs on virtual time.
func TestShapingAddsDelayAndLimitsBandwidth(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ours, theirs := net.Pipe()
		conn, began := Link{50 * time.Millisecond, 1 << 20}.shape(ours), time.Now()
		go func() {
			_, _ = io.CopyN(io.Discard, theirs, 1<<20)
			_ = theirs.Close()
		}()
		if _, err := conn.Write(make([]byte, 1<<20)); err != nil {
			t.Fatal(err)
		}
		_, _ = io.ReadAll(conn)
		if took := time.Since(began); took != 1100*time.Millisecond {
			t.Errorf("a megabyte there and the close back took %v", took)
		}
		time.Sleep(time.Second) // lets the link wind down
	})
}

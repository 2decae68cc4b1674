package wan

import (
	"bytes"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
)

const (
	// lineBuffer is how long a queue the line takes before a write blocks. It is as bloated as
	// a cheap router's, so that what keeps votes from waiting is the sender alone.
	lineBuffer = 2 * time.Second
	// packetBytes is the least that is sent at a time.
	packetBytes = 1500

	leastRate = 100e3
	mostRate  = 100e9
	// MostDelay is the longest one-way delay over which nodes can connect.
	MostDelay = 2 * time.Second
)

// Line is one member's way out to all the others. What it sends them shares the rate.
type Line struct {
	// BitsPerSecond is zero for no limit.
	BitsPerSecond int64
	Delay         time.Duration

	mu sync.Mutex
	// free is when all that was written so far has left.
	free time.Time
}

// ParseRate reads a rate such as 10mbit, and returns it in bits a second.
func ParseRate(text string) (int64, error) {
	lower := strings.TrimSuffix(strings.ToLower(strings.TrimSpace(text)), "/s")
	for unit, factor := range map[string]float64{"kbit": 1e3, "mbit": 1e6, "gbit": 1e9} {
		digits, hasUnit := strings.CutSuffix(lower, unit)
		number, err := strconv.ParseFloat(strings.TrimSpace(digits), 64)
		if rate := number * factor; hasUnit && err == nil && rate >= leastRate && rate <= mostRate {
			return int64(rate), nil
		}
	}
	return 0, fmt.Errorf("%.40q is not a link's rate; use one from 100kbit to 100gbit, such as 10mbit", text)
}

// CheckLine says if a line's rate or delay is out of range.
func CheckLine(bitsPerSecond int64, delay time.Duration) error {
	if bitsPerSecond != 0 && (bitsPerSecond < leastRate || bitsPerSecond > mostRate) {
		return fmt.Errorf("a link's rate must be from 100 kbit/s to 100 Gbit/s, not %d bit/s", bitsPerSecond)
	}
	if delay < 0 || delay > MostDelay {
		return fmt.Errorf("a link's delay must be from 0 to %v, not %v", MostDelay, delay)
	}
	return nil
}

// reserve returns when so many bytes, written now, have left.
func (l *Line) reserve(bytes int) time.Time {
	l.mu.Lock()
	defer l.mu.Unlock()
	if now := time.Now(); l.free.Before(now) {
		l.free = now
	}
	if l.BitsPerSecond > 0 {
		l.free = l.free.Add(time.Duration(8*bytes) * time.Second / time.Duration(l.BitsPerSecond))
	}
	return l.free
}

// Shape sends what is written to a connection through the line.
func (l *Line) Shape(conn net.Conn) net.Conn {
	c := &lineConn{Conn: conn, line: l, pieces: make(chan piece, 16*piecesInFlight), closed: make(chan struct{})}
	go c.deliver()
	return c
}

type lineConn struct {
	net.Conn
	line      *Line
	pieces    chan piece
	closed    chan struct{}
	closeOnce sync.Once
}

func (c *lineConn) Write(data []byte) (int, error) {
	// About a millisecond's worth, as timers are no finer.
	size := pieceBytes
	if rate := c.line.BitsPerSecond; rate > 0 {
		size = min(max(int(rate/8000), packetBytes), pieceBytes)
	}
	for part := range slices.Chunk(data, size) {
		left := c.line.reserve(len(part))
		select {
		case c.pieces <- piece{bytes.Clone(part), left.Add(c.line.Delay)}:
		case <-c.closed:
			return 0, net.ErrClosed
		}
		time.Sleep(time.Until(left) - lineBuffer)
	}
	return len(data), nil
}

func (c *lineConn) deliver() {
	defer c.Close()
	for {
		select {
		case <-c.closed:
			return
		case p := <-c.pieces:
			time.Sleep(time.Until(p.due))
			if _, err := c.Conn.Write(p.data); err != nil {
				return
			}
		}
	}
}

func (c *lineConn) Close() error {
	c.closeOnce.Do(func() { close(c.closed) })
	return c.Conn.Close()
}

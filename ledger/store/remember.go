package store

import (
	"slices"
	"sort"
)

// Remember returns a scan that reads no part of another twice, and so passes each
// deleted key at most once. What the other finds must not change meanwhile. The scan is
// for one goroutine, and a visit may scan again.
func Remember(source ScanFunc) ScanFunc { return (&scanCache{source: source}).scan }

// stretch is a range of keys, with all the entries in it.
type stretch struct {
	start, end string
	entries    Sorted
}

type scanCache struct {
	source ScanFunc
	// stretches are in order, and do not overlap.
	stretches []*stretch
	// reading is the stretch whose last entry is being visited. It has no end yet.
	reading *stretch
}

func (c *scanCache) scan(start, end string, visit Visit) (err error) {
	for more := true; more && err == nil && start < end; {
		c.endReading()
		i := c.firstEndingAfter(start)
		switch {
		case i == len(c.stretches):
			start, more, err = c.read(start, end, visit)
		case start < c.stretches[i].start:
			start, more, err = c.read(start, min(end, c.stretches[i].start), visit)
		default:
			known := c.stretches[i]
			more = known.entries.Within(start, end).visit(visit)
			start = known.end
		}
	}
	return err
}

func (s Sorted) visit(visit Visit) (more bool) {
	for _, w := range s {
		if !visit(w.Key, w.Value) {
			return false
		}
	}
	return true
}

func (c *scanCache) firstEndingAfter(key string) int {
	return sort.Search(len(c.stretches), func(i int) bool { return c.stretches[i].end > key })
}

// read scans a range that is in no stretch, and returns how far it got. It stops early
// after a visit that has scanned, as more of the range may then be known.
func (c *scanCache) read(start, end string, visit Visit) (reached string, more bool, err error) {
	s := &stretch{start: start}
	more = true
	err = c.source(start, end, func(key string, value []byte) bool {
		s.add(Write{key, value})
		c.reading = s
		more = visit(key, value)
		return more && c.reading == s
	})
	endedByVisit := s.end != ""
	if err != nil || !more || endedByVisit {
		c.endReading()
		return s.end, more, err
	}
	c.reading = nil
	c.keep(s, end)
	return end, true, nil
}

// add doubles the room, where append would copy a long stretch five times over.
func (s *stretch) add(entry Write) {
	if len(s.entries) == cap(s.entries) {
		s.entries = slices.Grow(s.entries, len(s.entries))
	}
	s.entries = append(s.entries, entry)
}

// endReading keeps the stretch that is being read, up to its last entry.
func (c *scanCache) endReading() {
	s := c.reading
	if s == nil {
		return
	}
	c.reading = nil
	c.keep(s, s.entries[len(s.entries)-1].Key+"\x00")
}

func (c *scanCache) keep(s *stretch, end string) {
	s.end = end
	c.stretches = slices.Insert(c.stretches, c.firstEndingAfter(s.start), s)
}

package disk

import (
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/ledger/store"
)

// Apply implements Store.
func (l *Store) Apply(height uint64, writes []store.Write, copies ...store.Copy) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	for l.err == nil && l.pending.bytes > maxPendingBytes {
		l.flushed.Wait()
	}
	if l.err != nil {
		return l.err
	}
	if err := l.apply(writes, copies); err != nil {
		return l.fail(err)
	}
	l.applied = height
	signal(l.wake)
	if l.pending.bytes > flushBytes {
		signal(l.hurry)
	}
	return nil
}

func (l *Store) apply(writes []store.Write, copies []store.Copy) error {
	copyFor := make(map[string]store.Copy, len(copies))
	for _, c := range copies {
		copyFor[c.Key] = c
	}
	// The sources go first, so that their places are known.
	sources := map[string]source{}
	var copying []store.Write
	for _, w := range writes {
		if _, copied := copyFor[w.Key]; copied {
			copying = append(copying, w)
		} else if err := l.put(w, sources); err != nil {
			return err
		}
	}
	for _, w := range copying {
		c := copyFor[w.Key]
		if e, ok := sources[c.Source].excerptOf(w.Value, c); ok {
			l.putCopy(w, e)
		} else if err := l.put(w, sources); err != nil {
			return err
		}
	}
	return l.writeBulk()
}

// put adds a write to the memtable, and to sources if it goes to a bulk file.
func (l *Store) put(w store.Write, sources map[string]source) error {
	switch {
	case !isBulk(w.Key):
	case w.Value == nil:
		if err := l.release(w.Key); err != nil {
			return err
		}
	case len(w.Value) < smallestBulk:
		w.Value = append([]byte{tagInline}, w.Value...)
	default:
		p := l.bulk.add(w.Value)
		sources[w.Key] = source{p, w.Value}
		w.Value = codec.Encode(p)
	}
	l.pending.put(w)
	return nil
}

func (l *Store) putCopy(w store.Write, e excerpt) {
	if isBulk(w.Key) {
		l.bulk.live[e.segment]++
		l.pending.put(store.Write{Key: w.Key, Value: codec.Encode(e)})
	} else {
		l.pending.putWithExcerpt(w, codec.Encode(e))
	}
}

func (l *Store) writeBulk() error {
	if len(l.bulk.buffer) == 0 {
		return nil
	}
	l.pending.segment = l.bulk.segment
	count, err := l.bulk.write()
	if err == nil {
		l.pending.put(count)
	}
	return err
}

// leastPrunedSegment is the size from which the file being filled is closed early once pruning has
// reached it. It could otherwise keep pruned blocks until much more has been written.
const leastPrunedSegment = 1 << 20

// release counts the value of a deleted key as gone from its bulk file.
func (l *Store) release(key string) (err error) {
	stored, found := l.recent(key)
	if !found {
		stored, err = l.get(l.db, key)
	}
	e, inFile := excerptIn(stored)
	if !inFile {
		return err
	}
	l.pending.put(l.bulk.drop(e.place))
	if e.segment == l.bulk.segment && l.bulk.size >= leastPrunedSegment && len(l.bulk.buffer) == 0 {
		return l.bulk.nextSegment()
	}
	return nil
}

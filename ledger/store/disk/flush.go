package disk

import (
	"math/rand/v2"
	"time"

	"github.com/syndtr/goleveldb/leveldb"
	"github.com/syndtr/goleveldb/leveldb/opt"

	"github.com/quorate-net/quorate/ledger/store"
)

// synced is for every write, so that only a journal's last record can be torn.
var synced = &opt.WriteOptions{Sync: true}

func (l *Store) flushLoop() {
	defer close(l.done)
	var batch leveldb.Batch
	for {
		select {
		case <-l.stop:
			return
		case <-l.wake:
		}
		select {
		case <-l.stop:
			return // Close has synced, and this wake was left over
		case <-l.hurry:
		case <-time.After(flushDelay/2 + rand.N(flushDelay/2)): // so that nodes do not all flush at once
		}
		if err := l.flush(&batch); err != nil {
			return
		}
	}
}

func (l *Store) flush(batch *leveldb.Batch) error {
	l.mu.Lock()
	writes, dead, height := l.pending, l.bulk.dead, l.applied
	if writes.bytes == 0 || l.err != nil {
		defer l.mu.Unlock()
		return l.err
	}
	l.flushing, l.pending, l.bulk.dead = writes, writes.next(), nil
	l.flushed.Broadcast()
	l.mu.Unlock()

	err := l.write(batch, writes, height)

	l.mu.Lock()
	defer l.mu.Unlock()
	if err != nil {
		return l.fail(err)
	}
	l.flushing, l.durable = new(memtable), height
	l.flushed.Broadcast()
	l.bulk.obsolete = append(l.bulk.obsolete, dead...)
	l.wakeForObsoleteFiles()
	return nil
}

// write puts a memtable in the database, as one record of its journal.
func (l *Store) write(batch *leveldb.Batch, writes *memtable, height uint64) error {
	l.writing.Lock()
	defer l.writing.Unlock()
	batch.Reset()
	if l.mark == (mark{}) {
		batch.Put([]byte(layoutKey), layoutVersion) // a new store needs no migration
	}
	batch.Delete([]byte(l.mark.key))
	l.mark = newMark(height, l.mark.count+1)
	batch.Put([]byte(l.mark.key), nil)
	// Inserting in order keeps the memtable's search path in the CPU cache.
	for w := range writes.all {
		if err := l.stage(batch, w, writes.excerpts[w.Key]); err != nil {
			return err
		}
	}
	if writes.segment > 0 {
		if err := l.bulk.sync(writes.segment); err != nil {
			return err
		}
	}
	if err := l.db.Write(batch, synced); err != nil {
		return err
	}
	if err := l.CheckPresent(); err != nil {
		return err
	}
	l.reclaimer.flushed()
	return writeFlushCount(l.dir, l.mark.count)
}

func (l *Store) stage(batch *leveldb.Batch, w store.Write, excerpt []byte) error {
	if excerpt != nil {
		l.putExcerpt(batch, w.Key, excerpt)
		return l.deleteLarge(batch, w.Key)
	}
	l.deleteExcerpt(batch, w.Key)
	if isLarge(w.Key, w.Value) {
		l.putLarge(batch, w)
		return nil
	}
	if err := l.deleteLarge(batch, w.Key); err != nil {
		return err
	}
	if w.Value != nil {
		batch.Put([]byte(w.Key), w.Value)
		return nil
	}
	batch.Delete([]byte(w.Key))
	return l.reclaimer.sampleDeletion(batch, w.Key)
}

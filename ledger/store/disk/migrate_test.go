package disk

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"testing"

	"github.com/syndtr/goleveldb/leveldb"

	"github.com/quorate-net/quorate/ledger/store"
)

// firstReleaseStore has small keys beside large values that are in line, and deleted keys.
func firstReleaseStore(t *testing.T) (dir string, want store.Layer) {
	dir, want = t.TempDir(), store.Layer{}
	db, err := leveldb.OpenFile(dir, levelOptions(false))
	must(t, err)
	var puts, deletions leveldb.Batch
	puts.Put([]byte(newMark(7, 0xfeed).key), nil)
	for i := range 40 {
		want[fmt.Sprintf("doc%02d/meta", i)] = []byte("x")
		want[fmt.Sprintf("doc%02d/pdf", i)] = bytes.Repeat([]byte{byte(i)}, mebibyte)
	}
	for key, value := range want {
		puts.Put([]byte(key), value)
	}
	for i := range 10_000 {
		puts.Put(fmt.Append(nil, "q", i), []byte("job"))
		deletions.Delete(fmt.Append(nil, "q", i))
	}
	must(t, errors.Join(db.Write(&puts, nil), db.Write(&deletions, nil), db.Close()))
	return dir, want
}

func TestMigrationSurvivesACrashAtEachStep(t *testing.T) {
	dir, want := firstReleaseStore(t)
	var l *Store
	restart := func() {
		if l != nil {
			must(t, l.Close())
		}
		l = mustOpen(t, dir)
		must(t, errors.Join(readAll(l, want)...))
	}
	// Each flush is atomic, so a crash leaves some of the values moved, or some of the parts.
	restart()
	must(t, l.rewrite([]store.Write{{Key: "doc03/pdf", Value: want["doc03/pdf"]}}))
	restart()
	next, err := l.migratePart(store.First)
	if err != nil || next == store.Last {
		t.Fatalf("the first of two parts ends at %q, with %v", next, err)
	}
	for _, logs := range []bool{true, false} {
		restart()
		var log strings.Builder
		must(t, l.Migrate(slog.New(slog.NewTextHandler(&log, nil))))
		if strings.Contains(log.String(), "migrating the ledger") != logs {
			t.Errorf("it logs %q", log.String())
		}
	}
	defer l.Close()
	read := bytesRead(t, l, func() error {
		_, err := l.Get("doc39/meta")
		return err
	})
	if deleted := tableBytes(t, l, "q"); read > 4*blockBytes || deleted > blockBytes || l.Durable() != 7 {
		t.Errorf("at height %d, a small key takes reading %d bytes, and deleted keys hold %d", l.Durable(), read, deleted)
	}
}

func TestNewStoreNeedsNoMigration(t *testing.T) {
	h := newHistory(t, true)
	defer h.l.Close()
	var log strings.Builder
	must(t, h.l.Migrate(slog.New(slog.NewTextHandler(&log, nil))))
	if log.Len() > 0 {
		t.Errorf("it logs %q", log.String())
	}
}

package disk

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/quorate-net/quorate/ledger/store"
)

const mebibyte = 1 << 20

func block(height int) store.Write {
	return store.Write{Key: fmt.Sprintf("B%03d", height), Value: bytes.Repeat([]byte{byte(height)}, mebibyte)}
}

func bulkFiles(t *testing.T, dir string) []string {
	paths, err := filepath.Glob(filepath.Join(dir, "*.bulk"))
	must(t, err)
	return paths
}

func requireBlocks(t *testing.T, r store.Reader, from, to int) {
	t.Helper()
	must(t, r.Scan("B", "C", func(key string, value []byte) bool {
		got, err := r.Get(key)
		if want := block(from); err != nil || key != want.Key || !bytes.Equal(value, want.Value) || !bytes.Equal(got, value) {
			t.Fatalf("%s is not block %d: %v", key, from, err)
		}
		from++
		return true
	}))
	if from != to {
		t.Fatalf("the blocks end at %d, want %d", from, to)
	}
}

func TestBulkFilesGoWithTheirLastValueAndReader(t *testing.T) {
	dir := t.TempDir()
	l := mustOpen(t, dir)
	for height := range 70 {
		must(t, l.Apply(1, []store.Write{block(height)}))
	}
	frozen, err := l.Freeze()
	must(t, err)
	for height := range 40 {
		must(t, l.Apply(2, []store.Write{{Key: block(height).Key}, {Key: block(height).Key}}))
	}
	must(t, l.Sync())
	requireBlocks(t, frozen, 0, 70)
	frozen.Release()
	awaitReclaimed(l)
	must(t, errors.Join(l.Apply(3, []store.Write{block(70)}), l.Close()))
	if files := bulkFiles(t, dir); len(files) != 2 {
		t.Errorf("the first of three files is empty, and these are left: %q", files)
	}
	l = mustOpen(t, dir)
	defer l.Close()
	must(t, l.Apply(4, []store.Write{block(71)}))
	requireBlocks(t, l, 40, 72)
}

func TestDamagedBulkFileIsNamed(t *testing.T) {
	dir := t.TempDir()
	l := mustOpen(t, dir)
	must(t, errors.Join(l.Apply(1, []store.Write{block(1)}), l.Close()))
	path := bulkFiles(t, dir)[0]
	for _, content := range [][]byte{block(2).Value, block(1).Value[1:]} {
		must(t, os.WriteFile(path, content, 0o600))
		l = mustOpen(t, dir)
		_, err := l.Get(block(1).Key)
		for _, err := range []error{err, l.Scan("B", "C", func(string, []byte) bool { return true })} {
			if !strings.Contains(fmt.Sprint(err), filepath.Base(path)+" fails its checksum") {
				t.Errorf("got %v", err)
			}
		}
		must(t, l.Close())
	}
	must(t, os.Remove(path))
	if _, err := Open(dir); !strings.Contains(fmt.Sprint(err), "is missing") {
		t.Errorf("got %v", err)
	}
}

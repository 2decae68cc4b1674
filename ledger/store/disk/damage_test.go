package disk

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/syndtr/goleveldb/leveldb/util"

	"github.com/quorate-net/quorate/ledger/store"
)

// image is the files of a store, by name.
type image map[string][]byte

func readImage(t *testing.T, dir string) image {
	entries, err := os.ReadDir(dir)
	must(t, err)
	files := image{}
	for _, entry := range entries {
		files[entry.Name()], err = os.ReadFile(filepath.Join(dir, entry.Name()))
		must(t, err)
	}
	return files
}

func (files image) write(t *testing.T, dir string) string {
	must(t, os.RemoveAll(dir))
	must(t, os.Mkdir(dir, 0o700))
	for name, data := range files {
		must(t, os.WriteFile(filepath.Join(dir, name), data, 0o600))
	}
	return dir
}

// with returns a copy in which a file has other contents, or is lost if those are nil.
func (files image) with(name string, data []byte) image {
	changed := maps.Clone(files)
	changed[name] = data
	if data == nil {
		delete(changed, name)
	}
	return changed
}

func (files image) only(t *testing.T, pattern string) (name string) {
	for candidate := range files {
		if matches, _ := filepath.Match(pattern, candidate); matches {
			name = max(name, candidate)
		}
	}
	if name == "" {
		t.Fatalf("no file matches %s", pattern)
	}
	return name
}

// history writes blocks to a store, and knows what it should hold.
type history struct {
	t      *testing.T
	l      *Store
	want   store.Layer
	height uint64
}

// addBlock overwrites, deletes and adds values of each kind. The large one has zeros, as a torn write does.
func (h *history) addBlock() {
	h.height++
	writes := []store.Write{
		{Key: fmt.Sprint("B", h.height), Value: bytes.Repeat([]byte{byte(h.height)}, smallestBulk)},
		{Key: "hot", Value: fmt.Append(nil, h.height)},
		{Key: fmt.Sprint("key", h.height), Value: []byte("value")},
		{Key: fmt.Sprint("key", h.height/2), Value: nil},
		{Key: "large", Value: fmt.Append(make([]byte, smallestLarge), h.height)},
	}
	for _, w := range writes {
		h.want[w.Key] = w.Value
	}
	must(h.t, h.l.Apply(h.height, writes))
	must(h.t, h.l.Sync())
}

// newHistory leaves a table, a manifest of many records, and a journal of two.
func newHistory(t *testing.T, restart bool) *history {
	dir := t.TempDir()
	h := &history{t: t, l: mustOpen(t, dir), want: store.Layer{}}
	h.addBlock()
	if restart {
		must(t, h.l.Close())
		h.l = mustOpen(t, dir)
	}
	for range 2 {
		h.addBlock()
		must(t, h.l.db.CompactRange(util.Range{}))
	}
	h.addBlock()
	h.addBlock()
	return h
}

func (h *history) close() image {
	must(h.t, h.l.Close())
	return readImage(h.t, h.l.dir)
}

// readAll returns the errors of reading everything. A wrong answer is one of them.
func readAll(l *Store, want store.Layer) (errs []error) {
	var live store.Sorted
	for _, w := range store.Within(store.First, store.Last, want) {
		got, err := l.Get(w.Key)
		if err == nil && !bytes.Equal(got, w.Value) {
			err = fmt.Errorf("%s has the wrong value %.20q", w.Key, got)
		}
		errs = append(errs, err)
		if w.Value != nil {
			live = append(live, w)
		}
	}
	var wrong error
	err := l.Scan(store.First, store.Last, func(key string, value []byte) bool {
		if len(live) == 0 || key != live[0].Key || !bytes.Equal(value, live[0].Value) {
			wrong = fmt.Errorf("a scan wrongly gives %s", key)
			return false
		}
		live = live[1:]
		return true
	})
	if err == nil && wrong == nil && len(live) > 0 {
		wrong = fmt.Errorf("a scan misses %s", live[0].Key)
	}
	return slices.DeleteFunc(append(errs, err, wrong), func(err error) bool { return err == nil })
}

func requireRightOrRefused(t *testing.T, dir string, files image, want store.Layer, what string) {
	t.Helper()
	l, err := Open(files.write(t, dir))
	errs := []error{err}
	if err == nil {
		errs = readAll(l, want)
		_ = l.Close() // a compaction may have met the damage too
	} else {
		after := readImage(t, dir)
		for name, data := range files {
			if name != "LOG" && !bytes.Equal(after[name], data) {
				t.Errorf("%s: the refused opening changed %s", what, name)
			}
		}
	}
	for _, err := range errs {
		if !strings.Contains(err.Error(), dir+" is damaged") || !strings.Contains(err.Error(), "move that directory away") {
			t.Fatalf("%s: %v", what, err)
		}
	}
}

// bitsToFlip has a bit of each byte of the headers and the end, and some from anywhere.
func bitsToFlip(rng *rand.Rand, name string, data []byte) (bits []int) {
	if len(data) == 0 {
		return nil
	}
	starts := []int{0, len(data) - chunkHeaderBytes}
	switch {
	case filepath.Ext(name) == ".ldb":
		starts = append(starts, len(data)-footerBytes)
	case filepath.Ext(name) == ".log" || strings.HasPrefix(name, "MANIFEST"):
		_, lastRecord, _ := readRecords(data[:len(data)-1])
		starts = append(starts, lastRecord)
	}
	for _, start := range starts {
		for at := max(0, start); at < min(len(data), start+chunkHeaderBytes); at++ {
			bits = append(bits, 8*at+rng.IntN(8))
		}
	}
	for range 12 {
		bits = append(bits, rng.IntN(8*len(data)))
	}
	return bits
}

func flipped(data []byte, bit int) []byte {
	data = bytes.Clone(data)
	data[bit/8] ^= 1 << (bit % 8)
	return data
}

func TestDamageToAnyFileGivesRightAnswersOrARemedy(t *testing.T) {
	rng, dir := rand.New(rand.NewPCG(1, 2)), t.TempDir()
	for _, restart := range []bool{false, true} {
		h := newHistory(t, restart)
		files := h.close()
		for _, pattern := range []string{"CURRENT", "MANIFEST-*", "*.log", "*.ldb", "*.bulk", "LOCK", "LOG", flushCountFile} {
			files.only(t, pattern)
		}
		if restart {
			files.only(t, "CURRENT.bak")
		} else {
			delete(files, flushCountFile) // as in a store of release 0.1.0
		}
		for _, name := range slices.Sorted(maps.Keys(files)) {
			requireRightOrRefused(t, dir, files.with(name, nil), h.want, "the loss of "+name)
			for _, bit := range bitsToFlip(rng, name, files[name]) {
				requireRightOrRefused(t, dir, files.with(name, flipped(files[name], bit)), h.want, fmt.Sprintf("bit %d of %s", bit, name))
			}
		}
	}
}

func TestNoFlippedBitPassesForATornWrite(t *testing.T) {
	files := newHistory(t, false).close()
	for _, name := range []string{files.only(t, "MANIFEST-*"), files.only(t, "*.log")} {
		for bit := range 8 * len(files[name]) {
			if _, _, err := readRecords(flipped(files[name], bit)); err == nil {
				t.Fatalf("bit %d of %s went unnoticed", bit, name)
			}
		}
	}
}

func TestLostRecordsGiveRightAnswersOrARemedy(t *testing.T) {
	h, dir := newHistory(t, true), t.TempDir()
	files := h.close()
	for _, name := range []string{files.only(t, "MANIFEST-*"), files.only(t, "*.log")} {
		for data := files[name]; len(data) > 0; {
			_, whole, err := readRecords(data[:len(data)-1])
			must(t, err)
			data = data[:whole]
			requireRightOrRefused(t, dir, files.with(name, data), h.want, fmt.Sprintf("%s cut at %d", name, whole))
		}
	}
}

// tears returns what a power loss can leave of the write from an offset to the end.
func tears(data []byte, start int) (torn [][]byte) {
	zeroed := func(from, to int) []byte {
		data := bytes.Clone(data)
		clear(data[max(start, from):min(to, len(data))])
		return data
	}
	for _, at := range []int{start, start + 3, start + chunkHeaderBytes + 1, (start + len(data)) / 2, len(data) - 1} {
		sector := at / sectorBytes * sectorBytes
		torn = append(torn, data[:at], zeroed(sector, len(data)), zeroed(sector, sector+sectorBytes))
	}
	return slices.DeleteFunc(torn, func(torn []byte) bool { return bytes.Equal(torn, data) })
}

func requireHeals(t *testing.T, dir string, want store.Layer) {
	t.Helper()
	for _, open := range []func(string) (*Store, error){OpenReadOnly, Open, Open} {
		l, err := open(dir)
		must(t, err)
		must(t, errors.Join(readAll(l, want)...))
		must(t, l.Close())
	}
}

func TestCrashInAJournalWriteHeals(t *testing.T) {
	h, dir := newHistory(t, true), t.TempDir()
	before, want := readImage(t, h.l.dir), maps.Clone(h.want)
	must(t, h.l.Apply(9, []store.Write{{Key: "large", Value: bytes.Repeat([]byte("x"), 3*chunkBlockBytes)}}))
	after := h.close()
	journal := after.only(t, "*.log")
	for _, torn := range tears(after[journal], len(before[journal])) {
		requireHeals(t, before.with(journal, torn).write(t, dir), want)
	}
}

func TestCrashInAManifestWriteHeals(t *testing.T) {
	h, dir := newHistory(t, true), t.TempDir()
	before := readImage(t, h.l.dir)
	must(t, h.l.db.CompactRange(util.Range{}))
	files := h.close()
	manifest := files.only(t, "MANIFEST-*")
	// The files that the new records made obsolete were still there.
	for name, data := range before {
		if files[name] == nil {
			files[name] = data
		}
	}
	// The first of them is the journal's move into a table.
	start := len(before[manifest])
	_, record, _ := readChunk(files[manifest][start:])
	for _, torn := range tears(files[manifest][:start+chunkHeaderBytes+len(record)], start) {
		requireHeals(t, files.with(manifest, torn).write(t, dir), h.want)
	}
}

func TestCrashWhileCreatingHeals(t *testing.T) {
	dir := t.TempDir()
	must(t, mustOpen(t, dir).Close())
	files := readImage(t, dir)
	manifest, journal := files.only(t, "MANIFEST-*"), files.only(t, "*.log")
	first := files[manifest][:chunkHeaderBytes+chunkLength(files[manifest])]
	for _, crashed := range []image{
		{manifest: first[:9]},
		{manifest: first, "CURRENT.0": {}},
		{manifest: first, "CURRENT": files["CURRENT"]},
		{manifest: first, "CURRENT": files["CURRENT"], journal: {}},
	} {
		must(t, mustOpen(t, crashed.write(t, dir)).Close())
		requireHeals(t, dir, nil)
	}
}

func FuzzReadRecords(f *testing.F) {
	f.Add(make([]byte, 600))
	f.Add([]byte{0, 0, 0, 0, 1, 0, chunkOnly, fieldJournal})
	f.Fuzz(func(t *testing.T, data []byte) {
		_, _ = readManifest([][]byte{data})
		if _, whole, _ := readRecords(data); whole > len(data) {
			t.Errorf("%d of %d bytes are whole", whole, len(data))
		}
	})
}

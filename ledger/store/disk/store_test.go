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

	"github.com/quorate-net/quorate/ledger/store"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func mustOpen(t *testing.T, dir string) *Store {
	t.Helper()
	l, err := Open(dir)
	must(t, err)
	return l
}

func TestStoresMatchAMap(t *testing.T) {
	level := mustOpen(t, t.TempDir())
	defer level.Close()
	for name, s := range map[string]store.Store{"level": level, "memory": store.NewMemory()} {
		rng, model := rand.New(rand.NewPCG(1, 2)), map[string]string{}
		key := func() string { return fmt.Sprint("k", rng.IntN(30)) }
		for height := uint64(1); height <= 500; height++ {
			w := store.Write{Key: key(), Value: bytes.Repeat([]byte{byte(height)}, []int{0, 1, 2, smallestLarge}[rng.IntN(4)])}
			model[w.Key] = string(w.Value)
			if rng.IntN(3) == 0 {
				w.Value = nil
				delete(model, w.Key)
			}
			must(t, s.Apply(height, []store.Write{w}))
			if rng.IntN(20) == 0 {
				must(t, s.Sync())
				if s.Durable() != height {
					t.Fatalf("%s: durable up to %d after a sync at %d", name, s.Durable(), height)
				}
			}
			start, end, limit := key(), key(), 1+rng.IntN(30)
			value, err := s.Get(start)
			if want, found := model[start]; err != nil || found != (value != nil) || want != string(value) {
				t.Fatalf("%s: get %s = %q, %v", name, start, value, err)
			}
			var got, want []string
			must(t, s.Scan(start, end, func(key string, value []byte) bool {
				got = append(got, key+"="+string(value))
				return len(got) < limit
			}))
			for _, key := range slices.Sorted(maps.Keys(model)) {
				if key >= start && key < end && len(want) < limit {
					want = append(want, key+"="+model[key])
				}
			}
			if !slices.Equal(got, want) {
				t.Fatalf("%s: scan %s to %s = %q, want %q", name, start, end, got, want)
			}
		}
	}
}

// journalOf makes a store of three synced blocks, and returns its journal with
// the offset at which each block ends.
func journalOf(t *testing.T, dir string) (path string, data []byte, ends []int) {
	l := mustOpen(t, dir)
	for height := uint64(1); height <= 3; height++ {
		must(t, errors.Join(l.Apply(height, []store.Write{{Key: fmt.Sprint(height), Value: []byte("value")}}), l.Sync()))
		journals, err := filepath.Glob(filepath.Join(dir, "*.log"))
		must(t, err)
		path = journals[0]
		data, err = os.ReadFile(path)
		must(t, err)
		ends = append(ends, len(data))
	}
	must(t, l.Close())
	return path, data, ends
}

func TestTornJournalHeals(t *testing.T) {
	dir := t.TempDir()
	path, data, _ := journalOf(t, dir)
	must(t, os.WriteFile(path, data[:len(data)-3], 0o600))
	l := mustOpen(t, dir)
	defer l.Close()
	if value, err := l.Get("2"); l.Durable() != 2 || err != nil || value == nil {
		t.Errorf("healed to height %d with %q, %v", l.Durable(), value, err)
	}
}

func TestDamagedJournalIsRefused(t *testing.T) {
	for name, damage := range map[string]func(data []byte, ends []int) []byte{
		"flipped bit":    func(data []byte, ends []int) []byte { data[ends[1]-2] ^= 1; return data },
		"missing record": func(data []byte, ends []int) []byte { return slices.Delete(data, ends[0], ends[1]) },
	} {
		dir := t.TempDir()
		path, data, ends := journalOf(t, dir)
		must(t, os.WriteFile(path, damage(data, ends), 0o600))
		for _, open := range []func(string) (*Store, error){OpenReadOnly, Open, Open} {
			if _, err := open(dir); !strings.Contains(fmt.Sprint(err), dir+" is damaged") {
				t.Errorf("%s: got %v", name, err)
			}
		}
	}
}

func TestSecondOpenIsRefused(t *testing.T) {
	dir := t.TempDir()
	defer mustOpen(t, dir).Close()
	if _, err := OpenReadOnly(dir); !errors.Is(err, ErrLocked) {
		t.Errorf("got %v", err)
	}
}

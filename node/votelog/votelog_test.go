package votelog

import (
	"bytes"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/quorate-net/quorate/internal/sig"
)

func open(dir Dir) (l *Log, records []string, err error) {
	l, err = Open(dir, sig.Hash{1}, func(record []byte) error {
		records = append(records, string(record))
		return nil
	})
	return l, records, err
}

func write(t testing.TB, dir Dir, records ...string) *Log {
	t.Helper()
	l, _, err := open(dir)
	if err != nil {
		t.Fatal(err)
	}
	for _, record := range records {
		l.Append([]byte(record))
	}
	if err := l.Sync(); err != nil {
		t.Fatal(err)
	}
	return l
}

var sample = []string{"first", strings.Repeat("second", 200), "third"}

func sampleFile(t testing.TB) []byte {
	dir := MemDir{}
	write(t, dir, sample...)
	return dir[name(1)]
}

func TestTornTailHeals(t *testing.T) {
	whole := sampleFile(t)
	for size := range whole {
		cut := bytes.Clone(whole[:size])
		unwritten := append(bytes.Clone(whole[:size/sector*sector]), make([]byte, len(whole)-size/sector*sector)...)
		for _, torn := range [][]byte{cut, unwritten} {
			dir := MemDir{name(1): torn}
			write(t, dir, "new")
			_, got, err := open(dir)
			if last := len(got) - 1; err != nil || got[last] != "new" || !slices.Equal(got[:last], sample[:last]) || last == len(sample) {
				t.Fatalf("torn at %d: got %d records, error %v", size, len(got), err)
			}
		}
	}
}

func TestEveryFlippedBitIsRefusedByName(t *testing.T) {
	whole := sampleFile(t)
	for bit := range 8 * len(whole) {
		damaged := bytes.Clone(whole)
		damaged[bit/8] ^= 1 << (bit % 8)
		if _, _, err := open(MemDir{name(1): damaged}); !strings.Contains(fmt.Sprint(err), name(1)+" is damaged") {
			t.Fatalf("bit %d: got %v", bit, err)
		}
	}
}

func TestRotateAndTrimOnDisk(t *testing.T) {
	dir, err := OpenDir(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	defer dir.Close()
	expect := func(want ...string) {
		t.Helper()
		if _, got, err := open(dir); err != nil || !slices.Equal(got, want) {
			t.Fatalf("got %q, %v; want %q", got, err, want)
		}
	}
	l := write(t, dir, "old")
	segment, err := l.Rotate([][]byte{[]byte("snapshot")})
	if err != nil {
		t.Fatal(err)
	}
	expect("old", "snapshot")
	if err := l.Trim(segment, 7); err != nil {
		t.Fatal(err)
	}
	expect("snapshot")
	if files, _ := filepath.Glob(dir.Path("*.log")); len(files) != 1 {
		t.Errorf("%d files are left", len(files))
	}
}

func TestOtherDamageIsRefused(t *testing.T) {
	whole := sampleFile(t)
	for want, dir := range map[string]MemDir{
		"is missing":        {name(1): whole, name(3): whole},
		"cut short":         {name(1): whole[:len(whole)-1], name(2): whole},
		"another validator": {name(1): appendFrame(nil, []byte(magic+format), make([]byte, 32))},
		`format "3"`:        {name(1): appendFrame(nil, []byte(magic+"3\n"))},
	} {
		if _, _, err := open(dir); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func FuzzOpen(f *testing.F) {
	f.Add(sampleFile(f))
	f.Add(make([]byte, 600))
	f.Fuzz(func(t *testing.T, data []byte) {
		dir := MemDir{name(1): bytes.Clone(data)}
		if _, first, err := open(dir); err == nil {
			if _, second, err := open(dir); err != nil || !slices.Equal(first, second) {
				t.Errorf("a healed log reads differently: %v", err)
			}
		}
	})
}

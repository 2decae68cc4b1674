package ledger_test

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"

	"github.com/syndtr/goleveldb/leveldb"

	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/kv"
	"github.com/quorate-net/quorate/ledger/store"
	"github.com/quorate-net/quorate/ledger/store/disk"
	"github.com/quorate-net/quorate/membership/fixture"
)

func (c *diskChain) bytesOnDisk() (total int) {
	entries, err := os.ReadDir(c.dir)
	fixture.Must(c.t, err)
	for _, entry := range entries {
		if info, err := entry.Info(); err == nil {
			total += int(info.Size())
		}
	}
	return total
}

func (c *diskChain) requireState(want map[string][]byte) {
	c.t.Helper()
	state, scanned := c.State(), 0
	state.Scan("", "", func(key string, entry ledger.Entry) bool {
		got, _ := state.Get(key)
		if !bytes.Equal(entry.Value, want[key]) || !bytes.Equal(got.Value, want[key]) {
			c.t.Fatalf("%s has the wrong value", key)
		}
		scanned++
		return true
	})
	if state.Err() != nil || scanned != len(want) {
		c.t.Fatalf("it has %d of %d keys: %v", scanned, len(want), state.Err())
	}
}

func randomValue(rng *rand.ChaCha8, size int) []byte {
	value := make([]byte, size)
	_, _ = rng.Read(value) // it never fails
	return value
}

func TestALargeValueIsKeptOnceAndGoesWithItsBlock(t *testing.T) {
	c, rng := newDiskChain(t), rand.NewChaCha8([32]byte{})
	const keys, size = 2000, 4 << 10
	want := map[string][]byte{}
	for first := 0; first < keys; first += 500 {
		c.commitEach(c.txns(500, func(i int) kv.Op {
			key := job(first + i)
			want[key] = randomValue(rng, size)
			return kv.Put(key, want[key])
		}))
	}
	c.restart()
	c.requireState(want)
	if kept := c.bytesOnDisk(); kept > keys*size*12/10 {
		t.Errorf("%d bytes are kept for %d", kept, keys*size)
	}
	_, err := ledger.Audit(c.db, store.NewMemory(), c.epoch, kv.App{}, func(_, _ uint64) error { return nil })
	fixture.Must(t, err)

	c.commitEach(c.txns(keys, deleteJob))
	c.prune(c.Committed().Height)
	c.restart()
	c.awaitReclaimed()
	if kept := c.bytesOnDisk(); kept > keys*size/10 {
		t.Errorf("%d bytes are kept with no key left", kept)
	}
}

// Each key changes between small, large and absent, while pruning takes away the blocks that values
// point into. A restart may come before the files of those blocks are removed.
func TestValuesOutliveTheirBlocks(t *testing.T) {
	c, source := newDiskChain(t), rand.NewChaCha8([32]byte{1})
	rng, want := rand.New(source), map[string][]byte{}
	for range 60 {
		var txns [][]byte
		for range 1 + rng.IntN(6) {
			key := job(rng.IntN(12))
			size := []int{0, 10, store.SmallestCopy - 1, store.SmallestCopy, 300 << 10}[rng.IntN(5)]
			want[key] = randomValue(source, size)
			op := kv.Put(key, want[key])
			if size == 0 {
				delete(want, key)
				op = kv.Delete(key)
			}
			txns = append(txns, c.encode(op))
		}
		c.commit(c.request(txns...))
		switch rng.IntN(6) {
		case 0:
			c.restart()
		case 1:
			fixture.Must(t, c.db.Sync())
		case 2, 3:
			c.prune(c.Committed().Height - rng.Uint64N(2))
		}
		c.requireState(want)
	}
	c.prune(c.Committed().Height)
	c.restart()
	c.awaitReclaimed()
	c.requireState(want)
	if files, _ := filepath.Glob(filepath.Join(c.dir, "*.bulk")); len(files) > 0 {
		t.Errorf("these are left: %q", files)
	}
}

// nearlyEqualValues overwrites a key. Its last value almost matches the block at each of many offsets.
func (c *diskChain) nearlyEqualValues() (txn, last []byte) {
	repeating := bytes.Repeat([]byte("abcdefghijklmnopq"), 60_000)
	last = append(bytes.Clone(repeating[:len(repeating)-1]), '!')
	return c.encode(kv.Put("k", repeating), kv.Put("k", repeating), kv.Put("k", last)), last
}

func TestAValueIsNotTakenForOneThatNearlyEqualsIt(t *testing.T) {
	c := newDiskChain(t)
	txn, last := c.nearlyEqualValues()
	c.commit(c.request(txn))
	c.restart()
	c.requireState(map[string][]byte{"k": last})
}

func TestACrashWhileValuesAreMovedLosesNone(t *testing.T) {
	c, source, want := newDiskChain(t), rand.NewChaCha8([32]byte{1}), map[string][]byte{}
	for i := range 20 {
		want[job(i)] = randomValue(source, 300<<10)
		c.commit(c.do(kv.Put(job(i), want[job(i)])))
	}
	fixture.Must(t, c.db.Sync())
	// A frozen store keeps the files from being removed, so the move stops just before that.
	frozen, err := c.db.Freeze()
	fixture.Must(t, err)
	defer frozen.Release()
	before := c.bytesOnDisk()
	c.prune(c.Committed().Height)
	fixture.Must(t, c.db.Sync())
	fixture.Await(t, func() error {
		if c.bytesOnDisk() < before+len(want)*300<<10 {
			return errors.New("the values have not been moved")
		}
		return nil
	})
	journals, _ := filepath.Glob(filepath.Join(c.dir, "*.log"))
	for _, lost := range []int64{0, 1, 1 << 20, 3 << 20} {
		crashed := &diskChain{chain: newChain(t, kv.App{}), dir: t.TempDir()}
		fixture.Must(t, os.CopyFS(crashed.dir, os.DirFS(c.dir)))
		journal := filepath.Join(crashed.dir, filepath.Base(journals[0]))
		info, err := os.Stat(journal)
		fixture.Must(t, err)
		fixture.Must(t, os.Truncate(journal, info.Size()-lost))
		crashed.open()
		crashed.awaitReclaimed()
		crashed.requireState(want)
		fixture.Must(t, crashed.db.Close())
	}
}

func TestADamagedValueIsAnErrorAndNoWrongAnswer(t *testing.T) {
	c := newDiskChain(t)
	c.commit(c.do(kv.Put("k", make([]byte, 1<<20))))
	c.restart()
	files, _ := filepath.Glob(filepath.Join(c.dir, "*.bulk"))
	data, err := os.ReadFile(files[0])
	fixture.Must(t, err)
	data[len(data)/2] ^= 1
	fixture.Must(t, os.WriteFile(files[0], data, 0o600))
	state := c.State()
	state.Get("k")
	requireError(t, "a flipped bit", state.Err(), "fails its checksum")
}

func TestAStateThatPointsIntoALostFileIsRefused(t *testing.T) {
	c := newDiskChain(t)
	c.commit(c.do(kv.Put("k", make([]byte, 1<<20))))
	c.restart()
	// In this copy the file no longer counts as needed, as after pruning, but its value was not saved.
	snapshot := t.TempDir()
	fixture.Must(t, os.CopyFS(snapshot, os.DirFS(c.dir)))
	db, err := leveldb.OpenFile(snapshot, nil)
	fixture.Must(t, err)
	fixture.Must(t, errors.Join(db.Delete([]byte("\x00live/00000001.bulk"), nil), db.Close()))
	fixture.Must(t, os.Remove(filepath.Join(snapshot, "00000001.bulk")))
	_, err = disk.Open(snapshot)
	requireError(t, "opening it", err, `"00000001.bulk" is missing`)
}

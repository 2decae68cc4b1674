package bench

import (
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"time"

	"github.com/syndtr/goleveldb/leveldb"
	"github.com/syndtr/goleveldb/leveldb/opt"

	"github.com/quorate-net/quorate/internal/sig"
)

// Ceilings are what this machine allows a number of nodes that share it.
type Ceilings struct {
	Cores int `json:"cores"`
	Nodes int `json:"nodes"`
	// These are microseconds for one.
	Sign        float64 `json:"sign_us"`
	Verify      float64 `json:"verify_us"`
	BatchVerify float64 `json:"batch_verify_us"`
	Put         float64 `json:"put_us"`
	Fsync       float64 `json:"fsync_us"`
	// Signature is the writes a second if each is signed once and verified by every
	// node. Storage is the same if each is one goleveldb put on every node.
	Signature float64 `json:"signature_ceiling"`
	Storage   float64 `json:"storage_ceiling"`
}

// Limits measures the ceilings, with temporary files in dir.
func Limits(dir string, nodes int) (*Ceilings, error) {
	scratch, err := os.MkdirTemp(dir, "quorate-limits-")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(scratch)
	c := &Ceilings{Cores: runtime.GOMAXPROCS(0), Nodes: nodes}
	if err := errors.Join(c.timeSignatures(), c.timePuts(filepath.Join(scratch, "db")), c.timeFsync(filepath.Join(scratch, "log"))); err != nil {
		return nil, err
	}
	perSecond := float64(c.Cores) * 1e6
	c.Signature, c.Storage = perSecond/(c.Sign+float64(nodes)*c.BatchVerify), perSecond/(float64(nodes)*c.Put)
	return c, nil
}

// each returns the microseconds that one of count items took.
func each(count int, began time.Time) float64 {
	return time.Since(began).Seconds() * 1e6 / float64(count)
}

func (c *Ceilings) timeSignatures() error {
	const count, batch = 8192, 64
	key, claims := sig.NewSeed().Key(), make([]sig.Claim, count)
	began := time.Now()
	for i := range claims {
		digest := sig.Hash{byte(i), byte(i >> 8)}
		claims[i] = sig.Claim{Key: key.Public(), Digest: digest, Sig: key.Sign(digest)}
	}
	c.Sign = each(count, began)
	valid := true
	verify := func(size int) float64 {
		checker, began := new(sig.Checker), time.Now()
		for i := 0; i < count; i += size {
			valid = checker.Verify(claims[i:i+size]...) && valid
		}
		return each(count, began)
	}
	c.Verify, c.BatchVerify = verify(1), verify(batch)
	if !valid {
		return errors.New("a fresh signature does not verify")
	}
	return nil
}

// timePuts writes random records of the papers' workload, with goleveldb's own
// defaults. It times the writer alone: compaction, on another core, is left out.
func (c *Ceilings) timePuts(dir string) error {
	const batches, size = 500, 1000
	db, err := leveldb.OpenFile(dir, nil)
	if err != nil {
		return err
	}
	t, all := newTable(Papers()), make([]leveldb.Batch, batches)
	for i := range batches * size {
		all[i/size].Put([]byte(t.key(rand.IntN(t.Records), 0)), t.value())
	}
	began := time.Now()
	for i := 0; i < batches && err == nil; i++ {
		err = db.Write(&all[i], &opt.WriteOptions{Sync: i == batches-1})
	}
	c.Put = each(batches*size, began)
	return errors.Join(err, db.Close())
}

func (c *Ceilings) timeFsync(path string) error {
	const count = 300
	f, err := os.Create(path)
	if err != nil {
		return err
	}
	began := time.Now()
	for i := 0; i < count && err == nil; i++ {
		_, err = f.Write(make([]byte, 256))
		err = errors.Join(err, f.Sync())
	}
	c.Fsync = each(count, began)
	return errors.Join(err, f.Close())
}

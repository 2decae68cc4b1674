package etcdclients

import (
	"context"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/magiconair/properties"
	_ "github.com/pingcap/go-ycsb/db/etcd"
	"github.com/pingcap/go-ycsb/pkg/client"
	"github.com/pingcap/go-ycsb/pkg/measurement"
	"github.com/pingcap/go-ycsb/pkg/prop"
	_ "github.com/pingcap/go-ycsb/pkg/workload"
	"github.com/pingcap/go-ycsb/pkg/ycsb"
)

// checkedDB is the driver, with its errors reported. go-ycsb itself only counts them.
type checkedDB struct {
	ycsb.DB
	t     *testing.T
	calls atomic.Int64
}

func (db *checkedDB) check(err error) error {
	db.calls.Add(1)
	// The driver takes a scan's count for the number of its keys, so it says this of etcd's answers too.
	if err != nil && !strings.Contains(err.Error(), "unexpected number of result") {
		db.t.Error(err)
	}
	return err
}

func (db *checkedDB) Read(ctx context.Context, table, key string, fields []string) (map[string][]byte, error) {
	row, err := db.DB.Read(ctx, table, key, fields)
	return row, db.check(err)
}

func (db *checkedDB) Scan(ctx context.Context, table, start string, count int, fields []string) ([]map[string][]byte, error) {
	rows, err := db.DB.Scan(ctx, table, start, count, fields)
	return rows, db.check(err)
}

func (db *checkedDB) Update(ctx context.Context, table, key string, values map[string][]byte) error {
	return db.check(db.DB.Update(ctx, table, key, values))
}

func (db *checkedDB) Insert(ctx context.Context, table, key string, values map[string][]byte) error {
	return db.check(db.DB.Insert(ctx, table, key, values))
}

func TestYCSBWorkloads(t *testing.T) {
	t.Parallel()
	module, err := exec.CommandContext(t.Context(), "go", "list", "-m", "-f", "{{.Dir}}", "github.com/pingcap/go-ycsb").Output()
	must(t, err)
	n := newNetwork(t)
	for _, letter := range "abcdef" {
		name := "workload" + string(letter)
		for _, phase := range []string{"false", "true"} {
			p, err := properties.LoadFile(filepath.Join(strings.TrimSpace(string(module)), "workloads", name), properties.UTF8)
			must(t, err)
			p.Merge(properties.LoadMap(map[string]string{
				"etcd.endpoints": n.Etcd, prop.TableName: name, prop.DoTransactions: phase, prop.ThreadCount: "8", prop.Silence: "true",
			}))
			measurement.InitMeasure(p)
			workload, err := ycsb.GetWorkloadCreator("core").Create(p)
			must(t, err)
			driver, err := ycsb.GetDBCreator("etcd").Create(p)
			must(t, err)
			db := &checkedDB{DB: driver, t: t}
			client.NewClient(p, workload, db).Run(t.Context())
			must(t, driver.Close())
			if db.calls.Load() < 1000 {
				t.Errorf("%s made %d calls", name, db.calls.Load())
			}
		}
	}
}

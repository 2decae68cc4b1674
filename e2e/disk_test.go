package e2e

import (
	"bytes"
	"errors"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/syndtr/goleveldb/leveldb"
	"github.com/syndtr/goleveldb/leveldb/util"

	"github.com/quorate-net/quorate/client"
	"github.com/quorate-net/quorate/consensus/protocols"
	"github.com/quorate-net/quorate/membership/fixture"
)

// stoppedNode is a one-node network that has stored a few writes.
func stoppedNode(t *testing.T) *process {
	p := found(t, protocols.Default, 1, loopback).startAll().nodes[0]
	for _, value := range []string{"first", "pay 100", "last"} {
		p.run("put", "k", value, "--home", p.name)
	}
	p.fails("stop the node first", "audit", "--home", p.name)
	p.fails("already running", "start", "--home", p.name)
	p.stop()
	return p
}

func (p *process) edit(pattern string, change func([]byte) []byte) (path string) {
	paths, err := filepath.Glob(p.path(p.name, "data", pattern))
	fixture.Must(p.t, err)
	data, err := os.ReadFile(paths[0])
	fixture.Must(p.t, err)
	fixture.Must(p.t, os.WriteFile(paths[0], change(data), 0o600))
	return paths[0]
}

func TestAuditFindsAnAlteredBlock(t *testing.T) {
	p := stoppedNode(t)
	contains(t, p.run("audit", "--home", p.name), "valid: 3 blocks")
	// Through the database, so that its own checksums hold.
	db, err := leveldb.OpenFile(p.path(p.name, "data", "ledger"), nil)
	fixture.Must(t, err)
	it := db.NewIterator(util.BytesPrefix([]byte("B")), nil)
	for it.Next() {
		fixture.Must(t, db.Put(it.Key(), bytes.Replace(it.Value(), []byte("pay 100"), []byte("pay 900"), 1), nil))
	}
	it.Release()
	fixture.Must(t, db.Close())
	p.fails("block 2 fails the audit", "audit", "--home", p.name)
}

func TestTornTailsHeal(t *testing.T) {
	p := stoppedNode(t)
	p.edit("votes/*.log", func(data []byte) []byte { return append(data, 0, 0, 1) })
	p.edit("ledger/*.log", func(data []byte) []byte { return data[:len(data)-5] })
	p.start()
	if got := p.get("/v1/kv/k?stale=true"); got != "last" {
		t.Errorf("k is %q", got)
	}
}

func TestFlippedBitIsRefusedWithFileAndRemedy(t *testing.T) {
	flip := func(data []byte) []byte {
		data[bytes.Index(data, []byte("pay 100"))] ^= 1
		return data
	}
	p := stoppedNode(t)
	path := p.edit("ledger/*.log", flip)
	p.fails(filepath.Base(path), "audit", "--home", p.name)
	p.fails("move that directory away", "start", "--home", p.name)
	fixture.Must(t, os.RemoveAll(filepath.Dir(path)))
	p.start()
	contains(t, p.get("/v1/history/k"), "pay 100")
	p.stop()

	path = p.edit("votes/*.log", flip)
	p.fails(filepath.Base(path)+" is damaged", "start", "--home", p.name)
	fixture.Must(t, os.Remove(path))
	p.start()
	p.await(func(s client.Status) bool { return strings.Contains(s.Reason, "--accept-lost-votes") })
	p.stop()
	p.start("--accept-lost-votes")
	contains(t, p.get("/v1/kv/k"), "last")
}

// goleveldb would drop the record, and then remove the table that it lists.
func TestFlippedBitInTheManifestIsRefusedAndTheRemedyWorks(t *testing.T) {
	c := found(t, protocols.Default, 4, loopback).startAll()
	p := c.nodes[3]
	c.run("put", "early", "precious", "--home", p.name)
	contains(t, p.get("/v1/kv/early"), "precious")
	p.stop()
	ledger := p.path(p.name, "data", "ledger")
	db, err := leveldb.OpenFile(ledger, nil)
	fixture.Must(t, err)
	fixture.Must(t, errors.Join(db.CompactRange(util.Range{}), db.Close()))
	tables, err := filepath.Glob(filepath.Join(ledger, "*.ldb"))
	fixture.Must(t, err)

	path := p.edit("ledger/MANIFEST-*", func(data []byte) []byte {
		data[len(data)-5] ^= 1
		return data
	})
	p.fails(filepath.Base(path)+" fails its checksum", "audit", "--home", p.name)
	p.fails("move that directory away", "start", "--home", p.name)
	left, err := filepath.Glob(filepath.Join(ledger, "*.ldb"))
	if err != nil || len(tables) == 0 || !slices.Equal(left, tables) {
		t.Errorf("of the tables %q, these are left: %q, %v", tables, left, err)
	}

	fixture.Must(t, os.Rename(ledger, ledger+".damaged"))
	p.start()
	p.await(func(s client.Status) bool { return s.Ready })
	contains(t, p.get("/v1/kv/early"), "precious")
}

func TestFullDiskStopsTheNodeAndLosesNothing(t *testing.T) {
	c := found(t, protocols.Default, 1, loopback)
	p, data := c.nodes[0], c.path("org0", "data")
	fixture.Must(t, os.Mkdir(data, 0o700))
	if _, why, err := c.exec("mount", "-t", "tmpfs", "-o", "size=2m", "tmpfs", data); err != nil {
		t.Skip("cannot mount a small disk without root: ", why)
	}
	t.Cleanup(func() {
		p.kill()
		_, _, err := c.exec("umount", data)
		fixture.Must(t, err)
	})
	c.startAll()
	acknowledged, value := 0, strings.Repeat("x", 20_000)
	for ; ; acknowledged++ {
		if _, _, err := p.call(t.Context(), http.MethodPut, fmt.Sprint("/v1/kv/", acknowledged), value, ""); err != nil {
			break
		}
	}
	if p.wait() == 0 || acknowledged == 0 {
		t.Fatalf("it exited cleanly, after %d writes", acknowledged)
	}
	contains(t, p.log(), "no space left on device")
	_, _, err := c.exec("mount", "-o", "remount,size=64m", data)
	fixture.Must(t, err)
	p.start()
	for i := range acknowledged {
		if p.get(fmt.Sprint("/v1/kv/", i)) != value {
			t.Fatalf("write %d of %d is lost", i, acknowledged)
		}
	}
}

// After a power loss a new name exists only if its directory was synced. This
// reads the node's system calls, and requires that for everything it relies on.
func TestDirectoriesAreSynced(t *testing.T) {
	if exec.CommandContext(t.Context(), "strace", "-o", os.DevNull, "true").Run() != nil {
		t.Skip("needs strace")
	}
	c := found(t, protocols.Default, 1, loopback)
	p := c.nodes[0]
	p.startUnder([]string{"strace", "-f", "-y", "-o", "calls", "-e", "trace=openat,mkdirat,renameat,renameat2,fsync"}, "--genesis", "genesis.json")
	p.get("/v1/kv/k")
	p.signal(syscall.SIGTERM)
	p.wait()
	// Each pattern captures a new name, relative to the working directory.
	creations := regexp.MustCompile(`mkdirat\([^"]*"([^"]+)"|renameat2?\(.*"([^"]+)"|openat\([^"]*"([^"]+\.log)".*O_CREAT`)
	syncs := regexp.MustCompile(`fsync\(\d+<([^>]+)>`)
	root, err := filepath.EvalSymlinks(c.dir)
	fixture.Must(t, err)
	unsynced, created := map[string]string{}, 0
	for line := range strings.Lines(c.read("calls")) {
		if m := creations.FindStringSubmatch(line); m != nil {
			name := filepath.Join(root, m[1]+m[2]+m[3])
			unsynced[filepath.Dir(name)] = name
			created++
		} else if m := syncs.FindStringSubmatch(line); m != nil {
			if name, pending := unsynced[filepath.Dir(m[1])]; pending && name == m[1] && strings.HasSuffix(name, ".log") {
				t.Errorf("%s is relied on before its directory is synced", name)
			}
			delete(unsynced, m[1])
		}
	}
	if created < 6 || len(unsynced) > 0 {
		t.Errorf("of %d new names, these were never made durable: %v", created, unsynced)
	}
}

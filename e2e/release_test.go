package e2e

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/syndtr/goleveldb/leveldb"

	"github.com/quorate-net/quorate/membership/fixture"
)

// Each directory in testdata/released was made by that release, and must never change.
// Its one node went through every protocol, and was killed after its last write, which
// only the vote log holds. The keys in it guard nothing.
func TestWhatEachReleaseStoredStillOpens(t *testing.T) {
	releases, err := filepath.Glob("testdata/released/[0-9]*")
	fixture.Must(t, err)
	if len(releases) == 0 {
		t.Fatal("no release was found")
	}
	for _, dir := range releases {
		s := newShell(t)
		fixture.Must(t, os.CopyFS(s.dir, os.DirFS(dir)))
		receipts, err := filepath.Glob(s.path("*receipt.json"))
		if err != nil || len(receipts) < 2 {
			t.Fatalf("%s has the receipts %v: %v", dir, receipts, err)
		}
		for _, receipt := range receipts {
			contains(t, s.run("verify", receipt, "--genesis", "node/genesis.json"), "valid")
		}
		contains(t, s.run("audit", "--home", "node"), "valid")
		p := &process{shell: s, name: "node", host: loopback(t)}
		t.Cleanup(p.kill)
		start := func(flags ...string) {
			p.spawn(append([]string{program(), "start", "--home", "node"}, flags...)...)
			fixture.Await(t, func() error {
				_, _, err := s.try("doctor", "--home", "node")
				return err
			})
		}
		start()
		if got := s.run("export", "--home", "node"); got != s.read("export.jsonl") {
			t.Errorf("%s now holds:\n%s", dir, got)
		}
		if got := s.run("history", "protocol", "--home", "node"); got != s.read("history.txt") {
			t.Errorf("%s now has the history:\n%s", dir, got)
		}
		p.stop()

		fixture.Must(t, os.RemoveAll(s.path("node", "data")))
		s.run("restore", "ledger.backup", "--home", "node")
		start("--accept-lost-votes")
		contains(t, s.run("get", "protocol", "--home", "node"), "poe")
	}
}

func TestANewerFormatIsRefusedByName(t *testing.T) {
	newer := func() shell {
		s := newShell(t)
		fixture.Must(t, os.CopyFS(s.dir, os.DirFS("testdata/released/0.1.0")))
		return s
	}
	for file, name := range map[string]string{
		"config.toml": "config", "genesis.json": "genesis", "member.json": "member file", "peer.key": "key file", "peers.json": "peers file",
	} {
		s := newer()
		s.write("node/"+file, strings.NewReplacer(`"format": 1`, `"format": 9`, "format = 1", "format = 9").Replace(s.read("node", file)))
		s.fails(name+" format 9 is newer", "start", "--home", "node")
	}
	s := newer()
	s.write("receipt.json", strings.Replace(s.read("receipt.json"), `"format": 1`, `"format": 9`, 1))
	s.fails("receipt format 9 is newer", "verify", "receipt.json", "--genesis", "node/genesis.json")

	db, err := leveldb.OpenFile(s.path("node", "data", "ledger"), nil)
	fixture.Must(t, err)
	fixture.Must(t, errors.Join(db.Put([]byte("i"), []byte{3}, nil), db.Close()))
	s.fails("ledger format 3 is newer", "start", "--home", "node")
}

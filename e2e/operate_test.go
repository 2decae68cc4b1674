package e2e

import (
	"bufio"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/quorate-net/quorate/consensus/protocols"
	"github.com/quorate-net/quorate/lab/bench"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/store"
	"github.com/quorate-net/quorate/membership/fixture"
)

func TestDoctorNamesWhoIsMissing(t *testing.T) {
	t.Parallel()
	s := upTestnet(t)
	contains(t, s.run("doctor"), "All is well")
	s.run("testnet", "stop", "node2")
	contains(t, s.run("doctor", "--json"), `"committing": true`, "node2 is unreachable", "no margin for another failure")
	s.run("testnet", "stop", "node3")
	for _, home := range []string{"client", "node0"} {
		s.fails("3 are needed, so 1 more; missing node2, node3", "doctor", "--home", ".testnet/"+home)
		out, errs, _ := s.try("doctor", "--home", ".testnet/"+home)
		for _, want := range []string{"node2 is unreachable", "node3 is unreachable", "3 are needed", "quorate recover"} {
			if count := strings.Count(out+errs, want); count != 1 {
				t.Errorf("%q is said %d times in:\n%s%s", want, count, out, errs)
			}
		}
	}
	contains(t, s.run("status"), "Nothing can commit", "missing node2, node3")
	s.run("testnet", "down")
	s.fails("it is not running", "doctor", "--home", ".testnet/node0")
	s.fails("node1: connection refused", "doctor")
}

func TestFlagsOverrideTheEnvironmentWhichOverridesTheFile(t *testing.T) {
	p := found(t, protocols.Default, 1, loopback).startAll().nodes[0]
	p.stop()
	path := filepath.Join(p.name, "config.toml")
	p.write(path, strings.Replace(p.read(path), "log_format = 'text'", "log_format = 'json'", 1))
	firstLine := func(variable string, flags ...string) string {
		cmd := p.command(append([]string{"env", variable, program(), "start", "--home", p.name}, flags...)...)
		log, err := cmd.StderrPipe()
		fixture.Must(t, err)
		fixture.Must(t, cmd.Start())
		line, _ := bufio.NewReader(log).ReadString('\n')
		fixture.Must(t, cmd.Process.Signal(syscall.SIGTERM))
		_ = cmd.Wait() // some of these are meant to fail
		return line
	}
	contains(t, firstLine("QUORATE_LOG_FORMT=text"), `"level":"WARN"`, `did you mean \"QUORATE_LOG_FORMAT\"`)
	contains(t, firstLine("QUORATE_LOG_FORMAT=text"), "level=INFO")
	contains(t, firstLine("QUORATE_LOG_FORMAT=text", "--log-format", "json"), `"level":"INFO"`)
	contains(t, firstLine("QUORATE_MDNS=maybe"), "mdns must be true or false")
	p.write(path, "\ufeffformat = 1\r\nretain_block = 5\r\n")
	p.fails(`line 2: unknown setting "retain_block"; did you mean "retain_blocks"?`, "start", "--home", p.name)
}

func TestImportExportAndWatch(t *testing.T) {
	s := upTestnet(t, "--nodes", "1")
	var file strings.Builder
	for i := range 20_000 {
		fmt.Fprintf(&file, "%05d;=1+%d\r\n", i, i)
	}
	s.write("bad.csv", "ID;Sum\r\n"+file.String()+"00001;other\r\n")
	s.fails("line 20002 has the key", "import", "bad.csv")
	s.write("rows.csv", "ID;Sum\r\n"+file.String())

	// The import is killed as soon as a watcher has seen a part of it.
	watcher, importer := s.command(program(), "watch", "r/", "--from", "1", "--json"), s.command(program(), "import", "rows.csv", "--prefix", "r/")
	out, err := watcher.StdoutPipe()
	fixture.Must(t, err)
	fixture.Must(t, watcher.Start())
	defer func() { _, _ = watcher.Process.Kill(), watcher.Wait() }()
	fixture.Must(t, importer.Start())
	events := bufio.NewScanner(out)
	events.Scan()
	_, _ = importer.Process.Kill(), importer.Wait()
	contains(t, s.run("import", "rows.csv", "--prefix", "r/"), "20000 rows")
	s.run("put", "r/end", "=cmd()")
	seen := 1
	for events.Scan() && !strings.Contains(events.Text(), "r/end") {
		seen++
	}
	if seen != 20_000 {
		t.Errorf("20000 rows made %d changes", seen)
	}
	contains(t, s.run("get", "r/00007"), `{"id":"00007","sum":"=1+7"}`)

	for _, format := range []string{"csv", "jsonl"} {
		s.write("export", s.run("export", "--prefix", "r/", "--format", format))
		contains(t, s.run("import", "export"), "0 written, and 20001 there already")
	}
	contains(t, s.run("export", "--prefix", "r/e", "--format", "csv"), "r/end,'=cmd(),")
}

func TestBenchRunsEachKindOfLoad(t *testing.T) {
	s := upTestnet(t, "--nodes", "1")
	s.write("mixed", "recordcount=50\noperationcount=200\nfieldcount=3\nreadproportion=0.2\nupdateproportion=0.2\nscanproportion=0.2\n"+
		"insertproportion=0.2\nreadmodifywriteproportion=0.2\nmaxscanlength=5\nrequestdistribution=latest\n")
	if r := parse[bench.Result](t, s.run("bench", "--workload", "mixed", "--warm-up", "0", "--callers", "8", "--json")); r.Ops != 200 {
		t.Errorf("got %+v", r)
	}
	for _, flags := range [][]string{{"--sign-each", "--rate", "200"}, {"--http", "--home", ".testnet/node0", "--callers", "4"}} {
		if r := parse[bench.Result](t, s.run(append([]string{"bench", "--records", "50", "--duration", "1s", "--json"}, flags...)...)); r.Ops == 0 {
			t.Errorf("%s gives %+v", flags, r)
		}
	}
	s.run("delete", "bench/00000000")
	s.write("reads", "recordcount=1\nfieldcount=1\nfieldlength=32\ninsertorder=ordered\nreadproportion=1\nupdateproportion=0\n")
	s.fails("is missing", "bench", "--workload", "reads", "--duration", "200ms", "--callers", "1")
}

func TestExamples(t *testing.T) {
	s := upTestnet(t, "--nodes", "1")
	run := func(args ...string) string {
		out, why, err := s.exec(args...)
		if err != nil {
			t.Fatal(why)
		}
		return out
	}
	fixture.Must(t, build(s.dir, "../examples/client", "../examples/notary"))
	contains(t, run("./client", ".testnet/client"), "transferred: true", "balance/bob = 200", "the receipt is valid")
	s.run("init", "--home", "office", "--name", "office", "--listen", "/ip4/127.0.0.1/tcp/0", "--api", "127.0.0.1:0")
	s.run("genesis", "--application", "notary", "--out", "office/genesis.json", "office/member.json")
	contains(t, run("./notary", "office", "the deed"), "registered in block 1 by office")
	contains(t, run("./notary", "office", "the deed"), "already_registered")

	// The quorate program lacks this application, so the node audits the backup.
	s.run("backup", "office.backup", "--home", "office")
	restore := func(file string) {
		fixture.Must(t, os.RemoveAll(s.path("office", "data", "ledger")))
		contains(t, s.run("restore", file, "--home", "office"), "audits the backup first")
	}
	s.plantInBackup("office.backup", "tampered.backup", store.Write{Key: "sdocument/never", Value: []byte("\x01by nobody")})
	restore("tampered.backup")
	_, problem, _ := s.exec("./notary", "office", "the deed")
	contains(t, problem, `"document/never" was written by no block`)
	restore("office.backup")
	contains(t, run("./notary", "office", "the deed"), "already_registered")
}

// plantInBackup writes a copy of a backup with one more entry.
func (s shell) plantInBackup(from, to string, planted store.Write) {
	content := store.NewMemory()
	genesis, err := ledger.ReadBackup(strings.NewReader(s.read(from)), func(w store.Write) error { return content.Apply(0, []store.Write{w}) })
	fixture.Must(s.t, err)
	fixture.Must(s.t, content.Apply(0, []store.Write{planted}))
	var file strings.Builder
	fixture.Must(s.t, ledger.WriteBackup(&file, genesis, content))
	s.write(to, file.String())
}

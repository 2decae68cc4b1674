package e2e

import (
	"bufio"
	"errors"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/quorate-net/quorate/membership/fixture"
	"github.com/quorate-net/quorate/testnet/ports"
)

func freeAddress(t *testing.T) string {
	port, err := ports.Free(1)
	fixture.Must(t, err)
	return fmt.Sprint("127.0.0.1:", port[0])
}

func (s shell) linkExamples() {
	examples, err := filepath.Abs("../examples")
	fixture.Must(s.t, err)
	fixture.Must(s.t, os.Symlink(examples, s.path("examples")))
}

// verifyInPython returns what the example's verifier says, and whether it accepts the receipt.
func (s shell) verifyInPython(receipt, genesis string) (said string, valid bool) {
	verifier, err := filepath.Abs("../examples/python/verify.py")
	fixture.Must(s.t, err)
	out, errs, err := s.exec("python3", "-B", verifier, receipt, genesis)
	return out + errs, err == nil
}

// expectValidInPython checks nothing on a machine without Python, where TestApplicationsPageAsTyped says that it skips.
func (s shell) expectValidInPython(receipt, genesis string, want bool, saying ...string) {
	s.t.Helper()
	if _, err := exec.LookPath("python3"); err != nil {
		return
	}
	said, valid := s.verifyInPython(receipt, genesis)
	if valid != want {
		s.t.Errorf("of %s and %s the verifier in Python says %s", receipt, genesis, said)
	}
	contains(s.t, said, saying...)
}

func TestApplicationsPageAsTyped(t *testing.T) {
	t.Parallel()
	requireTools(t, "python3")
	s := upTestnet(t)
	s.linkExamples()
	address := freeAddress(t)
	script := "trap 'kill $(jobs -p) 2>/dev/null || true' EXIT\nexport PYTHONDONTWRITEBYTECODE=1 PATH=" + filepath.Dir(program()) + ":$PATH\n"
	// The first block builds the program and starts the testnet.
	for _, block := range shellBlock.FindAllStringSubmatch(manualPage(t, "applications.md"), -1)[1:] {
		script += strings.ReplaceAll(block[1], "127.0.0.1:7481", address)
	}
	out, errs, err := s.exec("bash", "-ec", script)
	if err != nil {
		t.Fatalf("%v\n%s%s", err, out, errs)
	}
	contains(t, out, "orders/1 is in block", "two crates of apples", "signed in epoch 1 by 3 of 4", "signed by node", `succeeded: "then" ran`)

	receipt := s.read("order.json")
	for old, forged := range map[string]string{
		"two crates": "ten crates", `"op": "put",`: `"op": "put", "delta": 1,`, `"certificate_epoch": 1`: `"certificate_epoch": 2`,
		`"format": 2`: `"format": 2, "paid": true`, `"height":`: `"time": "never", "height":`,
		`"time_ms": 1`: `"time_ms": 2`, `"signer": 2`: `"signer": 2, "signer": 3`, `"kind": "seal"`: `"kind": "check-commit"`,
	} {
		if !strings.Contains(receipt, old) {
			continue // another three validators have signed
		}
		s.write("forged.json", strings.Replace(receipt, old, forged, 1))
		if said, valid := s.verifyInPython("forged.json", ".testnet/genesis.json"); valid || !strings.Contains(said, "is not valid") {
			t.Errorf("with %s the verifier says %s", forged, said)
		}
	}
}

func TestEverydayVerbs(t *testing.T) {
	t.Parallel()
	s := upTestnet(t)
	type written struct {
		Height, Version uint64
		Request         string
	}
	first := parse[written](t, s.run("put", "a/1", "one", "--if-missing", "--json"))
	s.fails("nothing was changed", "put", "a/1", "two", "--if-missing")
	s.fails("nothing was changed", "put", "a/1", "two", "--if-version", "999")
	s.fails("nothing was changed", "delete", "a/1", "--if-value", "two")
	s.run("put", "a/1", "two", "--if-version", fmt.Sprint(first.Version))
	s.write("txn.json", `{"if": [{"key": "a/1", "value": "one"}], "else": [{"op": "put", "key": "a/2", "value": ""}]}`)
	s.run("txn", "txn.json")
	s.fails("did not hold", "txn", "txn.json", "--strict")

	s.fails("not empty", "delete", "--prefix", "")
	contains(t, s.run("delete", "--prefix", "a/"), "deleted 2 keys")
	then := fmt.Sprint(first.Height)
	contains(t, s.run("get", "a/1", "--height", then)+s.run("scan", "--height", then)+s.run("export", "--height", then), "one\na/1\tone\n", `"value":"one"`)
	s.fails("has not got that far", "get", "a/1", "--height", "999")

	s.write("rows.csv", "key,value\nb/1,x\nb/2,x\n")
	s.run("put", "b/1", "old")
	contains(t, s.run("import", "rows.csv"), "2 written", "replaced the value of 1 key.")
	contains(t, s.run("delete", "--prefix", "b/", "--in-parts"), "deleted 2 keys")

	contains(t, s.run("request", strings.Repeat("0", 64)), "unknown")
	fixture.Must(t, os.Symlink("target.json", s.path("link.json")))
	for range 2 {
		contains(t, s.run("request", first.Request, "--receipt", "link.json", "--home", ".testnet/node2"), "committed in block "+then, "put a/1")
	}
	contains(t, s.run("verify", "target.json"), "sent by client", `"key":"a/1"`)
	if _, err := os.Readlink(s.path("link.json")); err != nil {
		t.Error(err)
	}
	fixture.Must(t, os.Symlink("/dev/stdout", s.path("stdout")))
	_, _, err := s.exec("bash", "-c", s.program()+" put c d --receipt stdout >out.txt")
	fixture.Must(t, err)
	contains(t, s.read("out.txt"), `"certificate"`, "put c (version")

	contains(t, s.run("init", "--name", "acme"), s.path(".quorate"))
	s.write(".quorate/config.toml", "format =\u00a01\nlog_level\u00a0= \"loud\u00a0\"\n")
	s.fails(`not "loud\u00a0"`, "start")
}

func TestWatchBehindNginx(t *testing.T) {
	t.Parallel()
	requireTools(t, "nginx")
	s := upTestnet(t, "--nodes", "1")
	node, proxy := s.manifest().Nodes[0], freeAddress(t)
	config := "daemon off; master_process off; pid nginx.pid; events {} http { access_log off;"
	for _, kind := range []string{"client_body", "proxy", "fastcgi", "uwsgi", "scgi"} {
		config += fmt.Sprintf(" %s_temp_path %[1]s;", kind)
	}
	s.write("nginx.conf", config+fmt.Sprintf(" server { listen %s; location / { proxy_pass %s; } } }", proxy, node.API))
	nginx := s.command("nginx", "-e", "stderr", "-p", s.dir, "-c", s.path("nginx.conf"))
	fixture.Must(t, nginx.Start())
	t.Cleanup(func() {
		_ = nginx.Process.Kill()
		_ = nginx.Wait()
	})

	s.run("put", "job/1", "é")
	token, err := node.Token()
	fixture.Must(t, err)
	fixture.Await(t, func() error {
		req, err := http.NewRequestWithContext(t.Context(), http.MethodGet, "http://"+proxy+"/v1/watch?prefix=job/&from=1", nil)
		fixture.Must(t, err)
		req.Header.Set("Authorization", "Bearer "+token)
		resp, err := (&http.Client{Transport: new(http.Transport), Timeout: 5 * time.Second}).Do(req)
		if err != nil {
			return err
		}
		defer resp.Body.Close()
		for lines := bufio.NewScanner(resp.Body); lines.Scan(); {
			if strings.Contains(lines.Text(), `"value":"é"`) {
				return nil
			}
		}
		return errors.New("the event has not come")
	})
}

package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/quorate-net/quorate/client"
	"github.com/quorate-net/quorate/home"
	"github.com/quorate-net/quorate/membership/fixture"
	"github.com/quorate-net/quorate/testnet/netns"
)

var shellBlock = regexp.MustCompile("(?s)```sh\n(.*?)```")

// machine is one organisation's, with its own network, home and directory.
type machine struct {
	*process
	exchange string
}

func (m machine) env() []string {
	acme, _ := home.ReadCard(filepath.Join(m.exchange, "acme.json"))
	return []string{"env", "NAME=" + m.name, "ACME=" + append(acme.Addrs, "")[0], "PATH=" + filepath.Dir(program()) + ":" + os.Getenv("PATH")}
}

func (m machine) runLine(line string) (out string) {
	if background, ok := strings.CutSuffix(line, "&"); ok {
		m.spawn(append(m.env(), "bash", "-c", "exec "+background)...)
		return ""
	}
	// A reader would try again too, if a node were still starting.
	fixture.Await(m.t, func() error {
		var why string
		var err error
		out, why, err = m.exec(m.host.Wrap(append(m.env(), "bash", "-c", line)...)...)
		if err != nil {
			return fmt.Errorf("%s on %s: %s", line, m.name, why)
		}
		return nil
	})
	return out
}

func TestConsortiumPageAsTyped(t *testing.T) {
	if !netns.Inside(t) {
		return
	}
	page, err := os.ReadFile("../docs/consortium.md")
	fixture.Must(t, err)
	machines, exchange := map[string]machine{}, t.TempDir()
	var output strings.Builder
	for _, block := range shellBlock.FindAllStringSubmatch(string(page), -1) {
		lines := strings.Split(strings.TrimSpace(block[1]), "\n")
		for name := range strings.SplitSeq(strings.TrimPrefix(lines[0], "# on "), ", ") {
			if _, known := machines[name]; !known {
				machines[name] = machine{&process{shell: newShell(t), name: name, host: netns.NewHost(t)}, exchange}
				fixture.Must(t, os.Symlink(exchange, machines[name].path("exchange")))
				t.Cleanup(machines[name].kill)
			}
			for _, line := range lines[1:] {
				output.WriteString(machines[name].runLine(line))
			}
		}
	}
	contains(t, output.String(), "hello\n", "put orders/1", ": give cora the keys", "passed  acme,bolt,cora,echo  remove member dune")
	for _, name := range []string{"cora", "echo"} {
		fixture.Await(t, func() error {
			if s := parse[client.Status](t, machines[name].runLine("quorate status --json")); s.Role != "validator" || !s.Ready || len(s.Peers) != 3 {
				return fmt.Errorf("%+v", s)
			}
			return nil
		})
	}
}

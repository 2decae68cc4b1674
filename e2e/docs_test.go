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
	*consortium
}

// consortium is the machines that a page of the manual names.
type consortium struct {
	exchange string
	machines map[string]machine
}

func newConsortium(t *testing.T) *consortium { return &consortium{t.TempDir(), map[string]machine{}} }

func (c *consortium) machine(t *testing.T, name string) machine {
	if _, known := c.machines[name]; !known {
		m := machine{&process{shell: newShell(t), name: name, host: netns.NewHost(t)}, c}
		fixture.Must(t, os.Symlink(c.exchange, m.path("exchange")))
		t.Cleanup(m.end)
		c.machines[name] = m
	}
	return c.machines[name]
}

// follow runs each block of commands in a text on the machines that its first line names.
func (c *consortium) follow(t *testing.T, text string) (output string) {
	for _, block := range shellBlock.FindAllStringSubmatch(text, -1) {
		lines := strings.Split(strings.TrimSpace(block[1]), "\n")
		for name := range strings.SplitSeq(strings.TrimPrefix(lines[0], "# on "), ", ") {
			for _, line := range lines[1:] {
				output += c.machine(t, name).runLine(line)
			}
		}
	}
	return output
}

func (m machine) awaitStatus(holds func(client.Status) bool) {
	m.t.Helper()
	fixture.Await(m.t, func() error {
		if s := parse[client.Status](m.t, m.runLine("quorate status --json")); !holds(s) {
			return fmt.Errorf("%+v", s)
		}
		return nil
	})
}

func manualPage(t *testing.T, name string) string {
	page, err := os.ReadFile("../docs/" + name)
	fixture.Must(t, err)
	return string(page)
}

func (m machine) env() []string {
	acme, _ := home.ReadCard(filepath.Join(m.exchange, "acme.json"))
	return []string{
		"env", "NAME=" + m.name, "QUORATE_HOME=" + m.path(".quorate"), "LARGER=" + m.dir, "PATH=" + filepath.Dir(program()) + ":" + os.Getenv("PATH"),
		fmt.Sprintf("ACME=/ip4/%s/tcp/7400/p2p/%s", m.machines["acme"].host.IP, acme.PeerID),
	}
}

func (m machine) runLine(line string) (out string) {
	switch line {
	case "systemctl stop quorate":
		m.stop()
		return ""
	case "systemctl start quorate":
		line = "quorate start &"
	}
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
	t.Parallel()
	if !netns.Inside(t) {
		return
	}
	c := newConsortium(t)
	joining, afterwards, _ := strings.Cut(manualPage(t, "consortium.md"), "Wait until the list shows echo as a validator.")
	output := c.follow(t, joining)
	c.machines["echo"].awaitStatus(func(s client.Status) bool { return s.Role == "validator" })
	output += c.follow(t, afterwards)
	contains(t, output, "hello\n", "put orders/1", ": give cora the keys", "passed  acme,bolt,cora,echo  remove member dune")
	for _, name := range []string{"cora", "echo"} {
		c.machines[name].awaitStatus(func(s client.Status) bool { return s.Role == "validator" && s.Ready && len(s.Peers) == 3 })
	}
}

package e2e

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/quorate-net/quorate/client"
	"github.com/quorate-net/quorate/membership/fixture"
	"github.com/quorate-net/quorate/testnet/netns"
)

// sectionsOf returns the texts under a page's headings.
func sectionsOf(page string) map[string]string {
	sections := map[string]string{}
	for _, section := range strings.Split(page, "\n## ")[1:] {
		heading, text, _ := strings.Cut(section, "\n")
		sections[heading] = text
	}
	return sections
}

func (c *consortium) destroy(names ...string) {
	for _, name := range names {
		c.machines[name].kill()
		delete(c.machines, name)
	}
}

// incidents bring about what each section of the runbook is for. Each returns the steps that are left.
var incidents = map[string]func(t *testing.T, c *consortium, steps string) string{
	"A node is lost": func(_ *testing.T, c *consortium, steps string) string {
		c.destroy("dune")
		return steps
	},
	"The quorum is lost": func(_ *testing.T, c *consortium, steps string) string {
		c.destroy("cora", "dune")
		return steps
	},
	"Everything is lost": func(t *testing.T, c *consortium, steps string) string {
		afterBackup := shellBlock.FindStringIndex(steps)[1]
		c.follow(t, steps[:afterBackup])
		for _, m := range c.machines {
			m.kill()
			fixture.Must(t, os.RemoveAll(m.path(".quorate", "data")))
		}
		return steps[afterBackup:]
	},
	"A disk is full":  func(_ *testing.T, _ *consortium, steps string) string { return steps },
	"A key is stolen": func(_ *testing.T, _ *consortium, steps string) string { return steps },
	"Addresses have moved": func(t *testing.T, c *consortium, steps string) string {
		last := 200
		for _, m := range c.machines {
			m.stop()
			last++
			m.host.IP = fmt.Sprint("10.77.0.", last)
			m.host.Run(t, "ip address flush dev eth0", "ip address add "+m.host.IP+"/24 dev eth0")
		}
		return steps
	},
	"An upgrade is waiting": func(_ *testing.T, c *consortium, steps string) string {
		c.machines["acme"].awaitStatus(func(s client.Status) bool { return strings.Contains(s.Diagnosis, "an upgrade to rules 2 is waiting") })
		return steps
	},
}

func TestRunbookAsTyped(t *testing.T) {
	t.Parallel() // it mostly waits
	if !netns.Inside(t) {
		return
	}
	for heading, steps := range sectionsOf(manualPage(t, "runbook.md")) {
		t.Run(heading, func(t *testing.T) {
			founding := sectionsOf(manualPage(t, "consortium.md"))["Found it"]
			if strings.Contains(heading, "upgrade") {
				founding = strings.Replace(founding, "quorate genesis", "quorate genesis --rules 1", 1)
			}
			c := newConsortium(t)
			c.follow(t, founding)
			for _, m := range c.machines {
				m.awaitStatus(func(s client.Status) bool { return s.Height > 0 })
			}
			c.follow(t, incidents[heading](t, c, steps))
			for _, m := range c.machines {
				m.awaitStatus(func(s client.Status) bool { return strings.HasPrefix(s.Diagnosis, "All is well") && len(s.Peers) == 3 })
				contains(t, m.runLine("quorate get greeting"), "hello")
			}
			c.machines["bolt"].runLine("quorate put after 1")
		})
	}
}

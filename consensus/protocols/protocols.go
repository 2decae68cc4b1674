// Package protocols is the table of consensus protocols. It is not an API for other
// programs.
package protocols

import (
	"fmt"
	"strings"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/geobft"
	"github.com/quorate-net/quorate/consensus/pbft"
	"github.com/quorate-net/quorate/consensus/poe"
	"github.com/quorate-net/quorate/consensus/pvp"
	"github.com/quorate-net/quorate/consensus/rcc"
)

// Default is the protocol of a network that names none.
const Default = "poe"

// All lists every protocol.
var All = []consensus.Protocol{poe.Protocol, poe.Linear, pbft.Protocol, rcc.Protocol, pvp.Protocol, geobft.Protocol}

// Names lists the protocols for people.
func Names() string {
	names := make([]string, len(All))
	for i, p := range All {
		names[i] = p.Name
	}
	return strings.Join(names, ", ")
}

// Find returns the protocol with the name.
func Find(name string) (consensus.Protocol, error) {
	for _, p := range All {
		if p.Name == name {
			return p, nil
		}
	}
	return consensus.Protocol{}, fmt.Errorf("unknown protocol %.64q; this program has: %s", name, Names())
}

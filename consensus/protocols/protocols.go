// Package protocols is the table of consensus protocols. It is not an API for other
// programs.
package protocols

import (
	"fmt"
	"slices"
	"strings"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/geobft"
	"github.com/quorate-net/quorate/consensus/hotstuff"
	"github.com/quorate-net/quorate/consensus/internal/collect"
	"github.com/quorate-net/quorate/consensus/pbft"
	"github.com/quorate-net/quorate/consensus/poe"
	"github.com/quorate-net/quorate/consensus/pvp"
	"github.com/quorate-net/quorate/consensus/rcc"
	"github.com/quorate-net/quorate/consensus/sbft"
	"github.com/quorate-net/quorate/consensus/zyzzyva"
)

// Default is the protocol of a network that names none.
const Default = "poe"

// Recommended are the protocols for production.
var Recommended = []consensus.Protocol{poe.Protocol, poe.Linear, pbft.Protocol, rcc.Protocol, pvp.Protocol, geobft.Protocol}

// ForComparison are those against which the papers make their cases.
var ForComparison = []consensus.Protocol{
	hotstuff.Protocol,
	zyzzyva.Protocol,
	sbft.Protocol,
	rcc.Of("rcc-zyzzyva", zyzzyva.InstanceRules, collect.Hops),
	rcc.Of("rcc-sbft", sbft.Rules, collect.Hops),
}

// All lists every protocol.
var All = slices.Concat(Recommended, ForComparison)

// Names lists the protocols for people.
func Names() string { return join(Recommended) + "; for comparison: " + join(ForComparison) }

func join(list []consensus.Protocol) string {
	names := make([]string, len(list))
	for i, p := range list {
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

package diagnosis

import (
	"fmt"
	"strings"

	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/membership"
)

// Lacking names the members whose program lacks the rules, each with its release, and
// those whose release the node has not heard.
func Lacking(s rpc.Status, rules membership.Rules) (older, unknown []string) {
	self := rpc.PeerStatus{Name: s.Name, Version: s.Version}
	for _, member := range append([]rpc.PeerStatus{self}, s.Peers...) {
		switch {
		case member.Version == "":
			unknown = append(unknown, member.Name)
		case !rules.KnownTo(member.Version):
			older = append(older, fmt.Sprintf("%s (%q)", member.Name, member.Version))
		}
	}
	return older, unknown
}

// UpgradeWaiting says what a move to this program's newest rules waits for, or returns
// "" if the network has them.
func UpgradeWaiting(s rpc.Status) string {
	newest := membership.NewestRules()
	if s.Rules >= newest.Version {
		return ""
	}
	waiting := fmt.Sprintf("an upgrade to rules %d is waiting for ", newest.Version)
	older, unknown := Lacking(s, newest)
	if lacking := append(older, unknown...); len(lacking) > 0 {
		return waiting + fmt.Sprintf("quorate %s or later on %s", newest.Release, strings.Join(lacking, ", "))
	}
	return waiting + "the validators' approval"
}

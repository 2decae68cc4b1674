package diagnosis

import (
	"strings"
	"testing"

	"github.com/quorate-net/quorate/api/rpc"
)

// statusOf has a validator for each letter, which names its region. Capitals are down.
func statusOf(protocol, validators string) rpc.Status {
	s := rpc.Status{Name: "self", Role: "validator", Protocol: protocol, Region: validators[:1], Ready: true}
	for _, letter := range validators[1:] {
		up := letter >= 'a'
		s.Peers = append(s.Peers, rpc.PeerStatus{Name: "peer", Role: "validator", Region: string(letter | ' '), Connected: up, Voting: up})
	}
	s.Peers = append(s.Peers, rpc.PeerStatus{Name: "spare", Role: "observer", Region: "a", Connected: true})
	return s
}

func TestTheMarginIsThatOfTheWeakestCluster(t *testing.T) {
	for _, c := range []struct {
		protocol, validators string
		margin               int
	}{
		{"poe", "aaaa", 1}, {"poe", "aaaA", 0}, {"poe", "aaAA", -1}, {"poe", "aaa", 0}, {"poe", "aaaabbbB", 1},
		{"geobft", "aaaabbbb", 1}, {"geobft", "aaaabbbB", 0}, {"geobft", "aaaaBBBB", -3},
	} {
		s := statusOf(c.protocol, c.validators)
		warns := strings.Contains(Sentence(s, Findings(s)), "no margin")
		if Margin(s) != c.margin || warns != (c.margin == 0) {
			t.Errorf("%+v: the margin is %d, and %q", c, Margin(s), Sentence(s, Findings(s)))
		}
	}
}

func TestAPeersNoticeGivesOnlyKnownTroubles(t *testing.T) {
	s := statusOf("poe", "aaaa")
	s.Peers[0].Troubles = rpc.ReadTroubles(rpc.Notice([]rpc.Trouble{{Code: rpc.DiskSlow, Detail: "/secret"}, {Code: "<b>"}}))
	if got := Sentence(s, Findings(s)); got != "A quorum is voting, but peer has a slow disk." {
		t.Error(got)
	}
}

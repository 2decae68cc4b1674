package diagnosis

import (
	"strings"
	"testing"

	"github.com/quorate-net/quorate/internal/rpc"
	"github.com/quorate-net/quorate/p2p"
)

func TestEachCauseIsNamed(t *testing.T) {
	for want, change := range map[string]func(*rpc.Status, *rpc.PeerStatus){
		"All is well":                               func(*rpc.Status, *rpc.PeerStatus) {},
		"All is well: a":                            func(s *rpc.Status, p *rpc.PeerStatus) { s.Protocol, p.View = "pvp", 9 },
		"B is unreachable (connection refused)":     func(_ *rpc.Status, p *rpc.PeerStatus) { p.Connected, p.Problem = false, "connection refused" },
		"B is on another genesis":                   func(_ *rpc.Status, p *rpc.PeerStatus) { p.Connected, p.Problem = false, p2p.ErrOtherGenesis.Error() },
		"B is on another version":                   func(_ *rpc.Status, p *rpc.PeerStatus) { p.Connected, p.Problem = false, p2p.ErrOtherVersion.Error() },
		"B is behind, at block 0 of 500":            func(s *rpc.Status, _ *rpc.PeerStatus) { s.Height = 500 },
		"B is not voting":                           func(_ *rpc.Status, p *rpc.PeerStatus) { p.Voting = false },
		"B is in view 3, and A in view 0":           func(_ *rpc.Status, p *rpc.PeerStatus) { p.View = 3 },
		`B is on version "9\n"`:                     func(_ *rpc.Status, p *rpc.PeerStatus) { p.Version = "9\n" },
		"B has a clock 1m0s behind that of A":       func(_ *rpc.Status, p *rpc.PeerStatus) { p.ClockSkew = -60_000 },
		"Nothing can commit, as there is no quorum": func(s *rpc.Status, _ *rpc.PeerStatus) { s.Ready, s.Reason = false, "no quorum" },
	} {
		s := rpc.Status{Name: "A", Role: "validator", Protocol: "poe", Ready: true, Peers: []rpc.PeerStatus{{Name: "B", Role: "validator", Connected: true, Voting: true}}}
		if change(&s, &s.Peers[0]); !strings.Contains(Sentence(s, Findings(s)), want) {
			t.Errorf("got %q, want %q", Sentence(s, Findings(s)), want)
		}
	}
}

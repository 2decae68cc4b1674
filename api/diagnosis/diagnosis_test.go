package diagnosis

import (
	"strings"
	"testing"

	"github.com/quorate-net/quorate/api/rpc"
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
		s := rpc.Status{Name: "A", Role: "validator", Protocol: "poe", Ready: true}
		for _, name := range []string{"B", "C", "D"} {
			s.Peers = append(s.Peers, rpc.PeerStatus{Name: name, Role: "validator", Connected: true, Voting: true})
		}
		change(&s, &s.Peers[0])
		if !strings.Contains(Sentence(s, Findings(s)), want) {
			t.Errorf("got %q, want %q", Sentence(s, Findings(s)), want)
		}
	}
}

func TestASlowMemberIsNamedWithTheCause(t *testing.T) {
	replaced := []rpc.SlowMember{{Name: "B", Waited: 590, Tolerated: 60, Replaced: true}}
	for _, c := range []struct {
		turn, roundTrip rpc.Millis
		slow            []rpc.SlowMember
		want            string
	}{
		{turn: 90, roundTrip: 300, want: "All is well"},
		{turn: 300, want: "B is slow: it takes 300ms to act on a message, where most members take 2ms"},
		{turn: 300, slow: replaced, want: "B was replaced as the primary for being slow: requests took 590ms where the links explain 60ms, and it takes 300ms"},
		{roundTrip: 300, slow: replaced, want: "and it is 300ms away and back"},
		{slow: []rpc.SlowMember{{Name: "B", Replaced: true}}, want: "B is passed over for being slow: its proposals came late, and it shows no slow disk"},
	} {
		s := rpc.Status{Name: "A", Role: "validator", Protocol: "poe", Ready: true, Turn: 2, Slow: c.slow}
		for _, name := range []string{"B", "C", "D"} {
			s.Peers = append(s.Peers, rpc.PeerStatus{Name: name, Role: "validator", Connected: true, Voting: true, Turn: 2, RoundTrip: 1})
		}
		s.Peers[0].Turn, s.Peers[0].RoundTrip = c.turn, c.roundTrip
		if got := Sentence(s, Findings(s)); !strings.Contains(got, c.want) {
			t.Errorf("got %q, want %q", got, c.want)
		}
	}
}

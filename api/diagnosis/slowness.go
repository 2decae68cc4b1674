package diagnosis

import (
	"fmt"
	"slices"

	"github.com/quorate-net/quorate/api/rpc"
)

// A figure stands out if it is over outlierFactor times the members' median, and over outlierFloor.
const (
	outlierFactor = 4
	outlierFloor  = rpc.Millis(100)
)

// speed is what a node knows of how fast one member is.
type speed struct {
	name            string
	turn, roundTrip rpc.Millis
}

func speeds(s rpc.Status) []speed {
	all := []speed{{name: s.Name, turn: s.Turn}}
	for _, p := range s.Peers {
		if p.Connected && p.Voting {
			all = append(all, speed{p.Name, p.Turn, p.RoundTrip})
		}
	}
	return all
}

func median(all []speed, figure func(speed) rpc.Millis) rpc.Millis {
	figures := make([]rpc.Millis, len(all))
	for i, member := range all {
		figures[i] = figure(member)
	}
	slices.Sort(figures)
	return figures[(len(figures)-1)/2]
}

// ofSlowness names the members that are slow, and the cause if the measurements show one.
func ofSlowness(s rpc.Status) (found []Finding) {
	all := speeds(s)
	usualTurn := median(all, func(m speed) rpc.Millis { return m.turn })
	usualTrip := median(all, func(m speed) rpc.Millis { return m.roundTrip })
	causes := map[string]Finding{}
	for _, m := range all {
		switch {
		case m.turn > max(outlierFactor*usualTurn, outlierFloor):
			causes[m.name] = Finding{
				Problem: fmt.Sprintf("takes %v to act on a message, where most members take %v", m.turn, usualTurn),
				Remedy:  "check how long an fsync takes on its disk, and the load on its processors",
			}
			if !slices.ContainsFunc(s.Slow, func(slow rpc.SlowMember) bool { return slow.Name == m.name }) {
				found = append(found, finding(m.name+" is slow: it "+causes[m.name].Problem, causes[m.name].Remedy))
			}
		case m.roundTrip > max(outlierFactor*usualTrip, outlierFloor):
			// Distance alone is no fault, so this only explains a verdict.
			causes[m.name] = Finding{
				Problem: fmt.Sprintf("is %v away and back, where most members are %v", m.roundTrip, usualTrip),
				Remedy:  "check its link, and the load on its processors",
			}
		}
	}
	for _, slow := range s.Slow {
		cause, known := causes[slow.Name]
		if !known {
			cause = finding("shows no slow disk or long link now", "ask its operator; if it happens again, its line may be too narrow, or it delays on purpose")
		}
		found = append(found, finding(verdictOn(slow)+", and it "+cause.Problem, cause.Remedy))
	}
	return found
}

func verdictOn(slow rpc.SlowMember) string {
	if slow.Waited == 0 {
		return slow.Name + " is passed over for being slow: its proposals came late"
	}
	state := "is slow as the primary"
	if slow.Replaced {
		state = "was replaced as the primary for being slow"
	}
	return fmt.Sprintf("%s %s: requests took %v where the links explain %v", slow.Name, state, slow.Waited, slow.Tolerated)
}

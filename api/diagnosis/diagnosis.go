// Package diagnosis turns a node's status into an answer to "why is nothing committing?". It
// is not an API for other programs.
package diagnosis

import (
	"fmt"
	"strings"
	"time"

	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/p2p"
)

const (
	// maxSkew is far more than any link's delay, and far less than voters put up with.
	maxSkew = 5 * time.Second
	// maxLag allows for the age of a busy peer's last report.
	maxLag = 200
)

// Finding is something amiss, and what to do about it.
type Finding = rpc.Finding

func finding(problem, remedy string) Finding { return Finding{Problem: problem, Remedy: remedy} }

// Skew describes a clock that is too far from another, or returns nothing.
func Skew(whose string, ahead time.Duration, other string) []Finding {
	if ahead.Abs() < maxSkew {
		return nil
	}
	side := "ahead of"
	if ahead < 0 {
		side = "behind"
	}
	return []Finding{finding(fmt.Sprintf("%s has a clock %v %s that of %s", whose, ahead.Abs().Round(time.Second), side, other), "set both clocks by NTP")}
}

// FragileRegion describes a region that is too small to outvote a liar.
func FragileRegion(region string) Finding {
	return Finding{
		Problem: fmt.Sprintf("region %s has fewer than 4 validators, too few to survive a liar: any one of them can halt the ledger, and the ledger is only as honest as they are", region),
		Remedy:  "add validators there, or move them with quorate member region",
	}
}

func ofLedgerTime(s rpc.Status) []Finding {
	ahead := s.LedgerTime.Sub(s.Time)
	if ahead < consensus.MaxClockLead+maxSkew {
		return nil
	}
	return []Finding{{
		Problem: fmt.Sprintf("the ledger's time is %v ahead of the clock of %s, so that clock is slow, or else a block was committed while the validators' clocks were fast",
			ahead.Round(time.Second), s.Name),
		Remedy: "set all clocks by NTP; writes go on, but ledger time stands still until the clocks reach " + s.LedgerTime.Format(time.RFC3339),
	}}
}

// Findings lists what is amiss with the network, as the node sees it.
func Findings(s rpc.Status) (found []Finding) {
	found = ofTroubles(s.Name, s.Troubles)
	for _, p := range s.Peers {
		found = append(found, ofTroubles(p.Name, p.Troubles)...)
		found = append(found, ofPeer(s, p)...)
	}
	found = append(found, ofMargin(s)...)
	for _, e := range s.Evidence {
		found = append(found, finding(e.Validator+" has signed conflicting votes", "check that it does not run twice, or else remove it"))
	}
	found = append(found, ofSlowness(s)...)
	found = append(found, ofLedgerTime(s)...)
	for _, region := range s.FragileRegions {
		found = append(found, FragileRegion(region))
	}
	if s.Upgrade != "" {
		found = append(found, finding(s.Upgrade, "once every member has that release, the validators run quorate upgrade"))
	}
	return found
}

func ofPeer(s rpc.Status, p rpc.PeerStatus) (found []Finding) {
	add := func(problem, remedy string) { found = append(found, finding(p.Name+" "+problem, remedy)) }
	// Views say nothing across clusters, and differ all the time among many instances.
	sameViews := p.Voting && s.Role == membership.Validator.String() && p.Epoch == s.Epoch &&
		!(membership.Ordering{Protocol: s.Protocol}).Concurrent() && (s.Protocol != membership.Regional || p.Region == s.Region)
	switch {
	case p.Problem == p2p.ErrSuperseded.Error():
		add("has gone on under a successor genesis", "if the members agreed on that recovery, start this node with --genesis and that file")
	case p.Problem == p2p.ErrNotAdmitted.Error():
		add("does not count "+s.Name+" as a member", "the validators run quorate member add with this node's member.json; if they have, wait for it to catch up")
	case strings.Contains(p.Problem, "another genesis"):
		add("is on another genesis", "on the node that has the wrong one, move genesis.json and data away, and start it with --genesis; "+
			"after a recovery, give it the successor and move nothing")
	case strings.Contains(p.Problem, "another protocol"):
		add("is on another version, which cannot talk to this one", "run the same release on both")
	case !p.Connected:
		add("is unreachable ("+p.Problem+")", "start it, or open the way to its address; if it has moved, give this node its new address with --peer")
	case p.Height+maxLag < s.Height || p.Epoch < s.Epoch:
		add(fmt.Sprintf("is behind, at block %d of %d", p.Height, s.Height), "wait for it to catch up, or read its log")
	case !p.Voting && p.Role == membership.Validator.String():
		add("is not voting", "run quorate doctor on it")
	case sameViews && p.View != s.View:
		add(fmt.Sprintf("is in view %d, and %s in view %d", p.View, s.Name, s.View), "if that lasts, check its links to the others")
	}
	if !p.Connected {
		return found
	}
	if p.Version != s.Version {
		add(fmt.Sprintf("is on version %q, and %s on %q", p.Version, s.Name, s.Version), "finish the upgrade")
	}
	return append(found, Skew(p.Name, time.Duration(p.ClockSkew)*time.Millisecond, s.Name)...)
}

// LostQuorum is the advice for a network in which nothing can commit.
const LostQuorum = "If the missing validators are gone for good, stop the others, and go on with quorate recover."

// LacksQuorum reports whether that is why the node is not ready.
func LacksQuorum(s rpc.Status) bool { return strings.HasPrefix(s.Reason, "no quorum") }

// Sentence sums up a status and its findings.
func Sentence(s rpc.Status, found []Finding) string {
	var problems []string
	for _, f := range found {
		if !strings.Contains(s.Reason, f.Problem) {
			problems = append(problems, f.Problem)
		}
	}
	switch {
	case LacksQuorum(s):
		return "Nothing can commit, as there is " + strings.Join(append([]string{s.Reason}, problems...), "; ") + "."
	case !s.Ready:
		return s.Name + " is not ready: " + strings.Join(append([]string{s.Reason}, problems...), "; ") + "."
	case len(found) > 0:
		return "A quorum is voting, but " + strings.Join(problems, "; ") + "."
	}
	return "All is well: a quorum is voting, and every member is connected and up to date."
}

// Headline is Sentence without the findings, for a report that lists those itself.
func Headline(s rpc.Status, found []Finding) string {
	if s.Ready && len(found) > 0 {
		return "A quorum is voting, but not all is well."
	}
	return Sentence(s, nil)
}

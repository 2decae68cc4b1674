package replica

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/ledger"
)

// The replica's own marks.
const (
	MarkCatchUp  consensus.Mark = "catch-up"
	MarkSeal     consensus.Mark = "proof-of-commit"
	MarkTruncate consensus.Mark = "log-truncation"
)

// lagAllowed is how many blocks a ready replica may trail its peers by.
const lagAllowed = 32

// Status is a snapshot of a replica, safe to hand to other goroutines.
type Status struct {
	consensus.Status
	Self      int
	Committed ledger.Tip
	// Executed is the height with the speculative blocks.
	Executed uint64
	Pending  int
	// Peers is in the order of the members. The entry of Self is zero.
	Peers    []PeerStatus
	Evidence []Evidence
	// NotReady says why the replica cannot serve, or is empty.
	NotReady string
}

// PeerStatus is what a peer last said of itself.
type PeerStatus struct {
	Heard        bool
	Height, View uint64
}

// Status returns a snapshot.
func (r *Replica) Status(now time.Time) Status {
	s := Status{
		Status: r.engine.Status(), Self: r.self, Committed: r.ledger.Committed(), Executed: r.ledger.Tip().Height,
		Pending: len(r.pool.entries), Peers: make([]PeerStatus, len(r.peers)), Evidence: slices.Clip(r.evidence),
	}
	for i := range r.peers {
		p := &r.peers[i]
		s.Peers[i] = PeerStatus{r.hears(now, p), p.height, p.view}
	}
	s.NotReady = r.notReady(s)
	return s
}

func (r *Replica) notReady(s Status) string {
	var silent []string
	var heights []uint64
	for i, p := range s.Peers {
		if p.Heard {
			heights = append(heights, p.Height)
		} else if i != r.self {
			silent = append(silent, r.epoch.Members[i].Name)
		}
	}
	committee := r.epoch.Committee
	if have := len(heights) + 1; have < committee.Quorum() {
		return fmt.Sprintf("no quorum: %d of %d validators are reachable and %d are needed; missing %s",
			have, committee.N(), committee.Quorum(), strings.Join(silent, ", "))
	}
	// The f highest claims may be lies.
	slices.Sort(heights)
	if i := len(heights) - 1 - committee.F(); i >= 0 && heights[i] > s.Committed.Height+lagAllowed {
		return fmt.Sprintf("behind: at block %d of %d", s.Committed.Height, heights[i])
	}
	if s.Changing {
		return fmt.Sprintf("changing to view %d, whose primary is %s", s.View, r.epoch.Members[s.Primary].Name)
	}
	return ""
}

// Marks returns how often each rare path was taken. The caller must not keep
// or change the map.
func (r *Replica) Marks() map[consensus.Mark]int { return r.marks }

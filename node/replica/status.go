package replica

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/membership"
)

// The replica's own marks.
const (
	MarkCatchUp     consensus.Mark = "catch-up"
	MarkSeal        consensus.Mark = "proof-of-commit"
	MarkTruncate    consensus.Mark = "log-truncation"
	MarkEpoch       consensus.Mark = "epoch"
	MarkVoid        consensus.Mark = "void-round"
	MarkSnapshot    consensus.Mark = "snapshot"
	MarkPrune       consensus.Mark = "prune"
	MarkRestore     consensus.Mark = "snapshot-restore"
	MarkOverload    consensus.Mark = "overload"
	MarkSlowPrimary consensus.Mark = "slow-primary"
)

// Status is a snapshot of a replica, safe to hand to other goroutines.
type Status struct {
	consensus.Status
	// Epoch is the ledger's.
	Epoch     *membership.Epoch
	Voting    bool
	Committed ledger.Tip
	// Executed is the height with the speculative blocks.
	Executed uint64
	Pending  int
	// Peers are the other members of the latest known epoch.
	Peers    []PeerStatus
	Evidence []Evidence
	// Turn is how long this member takes to act on a message, and Hop what a quorum takes.
	Turn, Hop   time.Duration
	SlowMembers []SlowMember
	// NotReady says why the replica cannot serve or vote, or is empty.
	NotReady string
}

// PeerStatus is what a peer last said of itself.
type PeerStatus struct {
	membership.Member
	Heard           bool
	Said            Heartbeat
	RoundTrip, Turn time.Duration
}

// Status returns a snapshot.
func (r *Replica) Status(now time.Time) Status {
	s := Status{
		Status: r.position(now), Epoch: r.epoch, Voting: r.engine != nil, Committed: r.ledger.Committed(), Executed: r.ledger.Tip().Height,
		Pending: len(r.pool.entries), Peers: make([]PeerStatus, len(r.others)), Evidence: slices.Clip(r.evidence),
	}
	for i, p := range r.others {
		s.Peers[i] = PeerStatus{p.Member, r.hears(now, p), p.said, p.link.RoundTrip(), p.link.Turn()}
	}
	s.Turn, s.Hop, s.SlowMembers = r.links.Turn(), r.links.Hop, r.slowMembers(now, s.Status)
	s.NotReady = r.notReady(now, s)
	return s
}

func (r *Replica) notReady(now time.Time, s Status) string {
	me, f := r.horizon.WithPeerID(r.cfg.Self), &r.fetch
	height, _ := r.networkHeight(now)
	lacking := r.lacksQuorum(now)
	switch {
	case me == nil && r.wasMember():
		return "removed from the network"
	case me == nil:
		return "waiting to be admitted: more than two thirds of the validators must run quorate member add with this node's member.json"
	case f.manifest != nil:
		return fmt.Sprintf("behind: fetching the snapshot of block %d, chunk %d of %d", f.manifest.Header.Height, len(f.manifest.Chunks)-len(f.missing), len(f.manifest.Chunks))
	case height > s.Committed.Height+lagAllowed || r.horizon.Number > r.epoch.Number && height > s.Committed.Height:
		return fmt.Sprintf("behind: at block %d of %d", s.Committed.Height, height)
	case r.journal.standing.lost != 0 && me.Role == membership.Validator && lacking != "":
		return lacking + "; this validator has lost its vote log, and if the others cannot return, start it with --accept-lost-votes"
	case r.journal.awaitsLedger:
		return r.shortLedgerReason()
	case lacking != "":
		return lacking
	case r.horizon.Number > r.epoch.Number:
		return fmt.Sprintf("behind: in epoch %d of %d", r.epoch.Number, r.horizon.Number)
	case me.Role == membership.Joining:
		return "caught up, and asking to become a validator"
	case me.Role == membership.Validator && r.key == nil:
		return "this node does not have the validator key that the network lists for it"
	case me.Role == membership.Validator && !s.Voting:
		return "the vote log was lost, so this validator is asking for a new epoch in which to vote"
	case s.Changing:
		return fmt.Sprintf("changing to view %d, whose primary is %s", s.View, r.epoch.Validators[s.Primary].Name)
	}
	return ""
}

func (r *Replica) wasMember() bool {
	for number := range r.horizon.Number {
		if r.cfg.Lineage.At(number).WithPeerID(r.cfg.Self) != nil {
			return true
		}
	}
	return false
}

// lacksQuorum names each cluster that cannot work. Any one halts them all.
func (r *Replica) lacksQuorum(now time.Time) string {
	var reasons []string
	for _, cluster := range r.horizon.Committee.Clusters {
		var missing []string
		for _, seat := range cluster {
			m := r.horizon.Validators[seat]
			p := r.peers[m.PeerID]
			if p == nil && r.engine == nil && r.horizon.Number == r.epoch.Number ||
				p != nil && (!r.hears(now, p) || !p.said.Voting && p.said.Epoch == r.horizon.Number) {
				missing = append(missing, m.Name)
			}
		}
		if have, where := len(cluster)-len(missing), ""; have < cluster.Quorum() {
			if r.horizon.Protocol == membership.Regional {
				where = " in region " + r.horizon.Validators[cluster[0]].Region
			}
			reasons = append(reasons, fmt.Sprintf("no quorum%s: %d of %d validators are voting and %d are needed, so %d more; missing %s",
				where, have, len(cluster), cluster.Quorum(), cluster.Quorum()-have, strings.Join(missing, ", ")))
		}
	}
	return strings.Join(reasons, "; ")
}

// Marks returns how often each rare path was taken. The caller must not keep
// or change the map.
func (r *Replica) Marks() map[consensus.Mark]int { return r.marks }

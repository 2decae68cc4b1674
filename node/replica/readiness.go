package replica

import (
	"fmt"
	"strings"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/quorate-net/quorate/membership"
)

// notReady tells an operator the first reason why the replica cannot serve or vote, if there is one.
func (r *Replica) notReady(now time.Time, s Status) string {
	me := r.peers.Epoch().WithPeerID(r.cfg.Self)
	manifest, chunks := r.fetcher.Download()
	networkHeight, _ := r.peers.NetworkHeight(now)
	noQuorum := r.lacksQuorum(now)
	switch {
	case me == nil && r.wasMember():
		return "removed from the network; it comes back if the validators run quorate member add with this node's member.json"
	case me == nil:
		return "waiting to be admitted: more than two thirds of the validators must run quorate member add with this node's member.json"
	case manifest != nil:
		return fmt.Sprintf("behind: fetching the snapshot of block %d, chunk %d of %d", manifest.Header.Height, chunks, len(manifest.Chunks))
	case networkHeight > r.height()+lagAllowed, r.knowsLaterEpoch() && networkHeight > r.height():
		return fmt.Sprintf("behind: at block %d of %d", r.height(), networkHeight)
	case r.epoch.Superseded():
		return fmt.Sprintf("behind: at block %d of the %d that the successor genesis starts from; the node that made that genesis must be running",
			r.height(), r.epoch.LatestEra().StartHeight)
	case r.journal.LostVotes() != 0 && me.Role == membership.Validator && noQuorum != "":
		return noQuorum + "; this validator has lost its vote log, and if the others cannot return, use quorate recover, " +
			"or at a risk start it with --accept-lost-votes"
	case r.awaitsLedger:
		return fmt.Sprintf("behind: the ledger is at block %d but once held block %d, and this validator votes again when it has fetched that; "+
			"if no member has it any more, start with --accept-lost-votes", r.height(), r.journal.NeededHeight())
	case noQuorum != "":
		return noQuorum
	case r.knowsLaterEpoch():
		return fmt.Sprintf("behind: in epoch %d of %d", r.epoch.Number, r.peers.Epoch().Number)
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
	for number := range r.peers.Epoch().Number {
		if r.cfg.Lineage.At(number).WithPeerID(r.cfg.Self) != nil {
			return true
		}
	}
	return false
}

// lacksQuorum names each cluster that cannot work. Any one halts them all.
func (r *Replica) lacksQuorum(now time.Time) string {
	latest := r.peers.Epoch()
	var reasons []string
	for _, cluster := range latest.Committee.Clusters {
		var missing []string
		for _, seat := range cluster {
			if validator := latest.Validators[seat]; r.isMissing(now, validator.PeerID) {
				missing = append(missing, validator.Name)
			}
		}
		voting := len(cluster) - len(missing)
		if voting >= cluster.Quorum() {
			continue
		}
		where := ""
		if latest.Protocol == membership.Regional {
			where = " in region " + latest.Validators[cluster[0]].Region
		}
		reasons = append(reasons, fmt.Sprintf("no quorum%s: %d of %d validators are voting and %d are needed, so %d more; missing %s",
			where, voting, len(cluster), cluster.Quorum(), cluster.Quorum()-voting, strings.Join(missing, ", ")))
	}
	return strings.Join(reasons, "; ")
}

// isMissing reports whether a validator of the latest epoch, which may be this one, is not voting.
func (r *Replica) isMissing(now time.Time, validator peer.ID) bool {
	latest := r.peers.Epoch().Number
	if validator == r.cfg.Self {
		return r.engine == nil && r.epoch.Number == latest
	}
	p := r.peers.Get(validator)
	return !r.peers.Hears(now, p) || !p.Said.Voting && p.Said.Epoch == latest
}

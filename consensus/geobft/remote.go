package geobft

import (
	"slices"
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/vote"
)

const (
	maxDoublings = 3
	// haltTimeouts is longer than a faulty primary can stall execution without
	// being replaced, so it cannot use a halt to reset the request timers.
	haltTimeouts = 3
)

// remote is the state of the remote view change between this cluster and another.
type remote struct {
	// shared is the highest round that its primary is known to have sent us, and
	// relayed the highest that this replica passed on.
	shared, relayed uint64
	owed            owed

	// made is our last request to it. votes has ours for the next one.
	made    *remoteChange
	votes   map[int]heardVote
	votedAt time.Time
	// retries counts the requests since its last batch came in time.
	retries int

	// handled counts its requests to us, and lacks is the round in the last.
	handled, lacks uint64

	// punctuality judges how long its batches trail ours. accusedIn is the last round for
	// which this replica has voted against it on that ground.
	punctuality consensus.Punctuality
	accusedIn   uint64
}

// owed is a round that reached us only by asking.
type owed struct {
	round uint64
	since consensus.Stall
}

type heardVote struct {
	vote.Vote
	at time.Time
}

// nextRequest is the number of our next request.
func (r *remote) nextRequest() uint64 {
	if r.made == nil {
		return 0
	}
	return r.made.number() + 1
}

// watchClusters times the lowest round that execution lacks, once some cluster
// has certified that round or a later one.
func (e *engine) watchClusters(now time.Time) (deadline time.Time) {
	round, interval := e.Merger.Next(), consensus.ResendInterval(e.Timeout)
	var missing []*cluster
	for _, c := range e.clusters {
		if c != e.own && c.entries[round] == nil && max(e.own.top, e.DueRound) >= round && !e.Merger.Ended() {
			missing = append(missing, c)
		} else if c != e.own {
			deadline = consensus.Earliest(deadline, e.watchOwed(now, c))
		}
	}
	if e.DueRound < round && len(missing) == 0 || e.blocked != round {
		e.blocked, e.blockage = round, consensus.Stall{}
	}
	waiting := len(missing) > 0 || e.DueRound >= round && !e.Merger.Ended()
	e.halted = false
	if !waiting {
		return deadline
	}
	if !e.blockage.Running() {
		e.blockage, e.sinceAsked = e.Stall(now), e.Stall(now)
	}
	waited := e.Stalled(now, e.blockage)
	if len(missing) > 0 && e.own.entries[round] != nil && waited >= interval {
		e.excusedUntil, e.halted = now.Add(e.Timeout), waited >= haltTimeouts*e.Timeout
	}
	if e.Stalled(now, e.sinceAsked) >= interval {
		e.sinceAsked = e.Stall(now)
		e.recover(now, round, missing, waited)
	}
	return consensus.Earliest(deadline, consensus.After(now, interval-e.Stalled(now, e.sinceAsked)))
}

func (e *engine) recover(now time.Time, round uint64, missing []*cluster, waited time.Duration) {
	for _, c := range missing {
		e.Out.Send(consensus.Everyone, ask{c.id, round})
		timeout := max(e.Timeout, 2*e.answerTime(c))
		if waited >= timeout && (c.retries == 0 || now.Sub(c.votedAt) >= timeout<<min(c.retries, maxDoublings)) {
			e.voteAgainst(c, round)
		}
	}
	// The others of this cluster may not have heard that the round is due.
	if shown := e.newest(); shown != nil && e.own.entries[round] == nil {
		e.Out.Send(consensus.Everyone, share{shown.cert, shown.batch, e.clusters[shown.cert.Instance].shared >= shown.cert.Round})
	}
}

// newest returns the certified batch of the highest round, our own if it is one.
func (e *engine) newest() *entry {
	best := e.own
	for _, c := range e.clusters {
		if c.top > best.top {
			best = c
		}
	}
	return best.entries[best.top]
}

// watchOwed reports, once, a primary whose batch came only by asking.
func (e *engine) watchOwed(now time.Time, c *cluster) (deadline time.Time) {
	if c.shared >= c.owed.round {
		c.owed, c.retries = owed{}, 0
		return time.Time{}
	}
	if left := max(e.Timeout/2, e.answerTime(c)) - e.Stalled(now, c.owed.since); left > 0 {
		return consensus.After(now, left)
	}
	e.voteAgainst(c, c.owed.round)
	c.owed = owed{}
	return time.Time{}
}

// voteAgainst detects the failure of a cluster (Figure 7, line 2).
func (e *engine) voteAgainst(c *cluster, round uint64) {
	v := remoteVote{e.committee.Sign(e.Key, e.Self, vote.Statement{Kind: vote.Remote, Instance: c.id, View: c.nextRequest(), Round: round})}
	e.Out.Send(consensus.Everyone, v)
	e.Out.Send(consensus.Self, v)
}

// onRemoteVote makes a request out of n−f recent votes (Figure 7, line 12). There
// is no joining on f+1: a replica that has the batch answers an ask with it.
func (e *engine) onRemoteVote(now time.Time, from int, v vote.Vote) {
	c := e.clusters[v.Instance]
	if v.Signer != from || !e.own.group.Has(from) {
		return
	}
	if v.View < c.nextRequest() {
		if from != e.Self && now.Sub(c.votedAt) > e.Timeout/2 && e.peers[from].Allows(now) {
			e.peers[from].Spend(now, askCost)
			e.Out.Send(from, *c.made)
		}
		return
	}
	if c.votes == nil {
		c.votes = map[int]heardVote{}
	}
	c.votes[from] = heardVote{v, now}
	var request remoteChange
	for _, seat := range e.own.group {
		if heard, ok := c.votes[seat]; ok && heard.View == v.View && now.Sub(heard.at) <= e.Timeout {
			request.votes = append(request.votes, heard.Vote)
		}
	}
	if len(request.votes) >= e.own.group.Quorum() {
		e.request(now, c, request)
	}
}

// request sends a remote view change (Figure 7, line 13), after a batch that
// shows the round to be due.
func (e *engine) request(now time.Time, c *cluster, m remoteChange) {
	c.made, c.votes, c.votedAt = &m, nil, now
	c.retries++
	c.punctuality = consensus.Punctuality{}
	e.Out.Persist(requestRecord(m))
	e.Out.Mark(MarkRemoteRequest)
	turn := uint64(e.Self) + m.number()
	if shown := e.newest(); shown != nil {
		// From our primary it counts as shared: the cluster may have been down before.
		direct := shown.cert.Instance == e.own.id && e.Instance.Status().Primary == e.Self
		e.sendToSome(c, turn, share{shown.cert, shown.batch, direct}, e.Out.Send)
	}
	e.sendToSome(c, turn, m, e.Out.Send)
}

// onRemoteChange is the response role of Figure 7.
func (e *engine) onRemoteChange(now time.Time, from int, m remoteChange) {
	requester, target := e.clusterOf(m.votes[0].Signer), e.clusters[m.votes[0].Instance]
	if requester == e.own && m.number() >= target.nextRequest() {
		// Ours, and made without us. Its maker may have kept it back.
		e.request(now, target, m)
	}
	if target != e.own {
		return
	}
	// Of f+1 rounds, one is an honest replica's.
	rounds := make([]uint64, len(m.votes))
	for i, v := range m.votes {
		rounds[i] = v.Round
	}
	slices.Sort(rounds)
	round := rounds[requester.group.F()]
	if requester.group.Has(from) {
		e.answer(now, from, e.own, round)
	}
	if m.number() < requester.handled {
		return
	}
	requester.handled, requester.lacks = m.number()+1, round
	e.Out.Persist(handledRecord(requester))
	if !e.own.group.Has(from) {
		e.Out.Send(consensus.Everyone, m)
	}
	// A round that is not certified here yet is timed by the local instance. A new
	// primary gets time to share, so one view change answers all requesters. It does
	// not answer for older rounds, or requests saved up could depose one after another.
	held := e.own.entries[round]
	overdue := held == nil && round <= e.Floor() || held != nil && e.Stalled(now, held.age) >= e.complaintTime(requester)
	if overdue && round > e.viewFloor && (e.view == 0 || now.Sub(e.viewSince) >= 2*e.Timeout) {
		e.Out.Mark(MarkRemoteChange)
		e.accusePrimary(now)
	}
}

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

	// lastRequest is our last remote view change against it, made at requestedAt. votes has our
	// cluster's votes for the next one.
	lastRequest *remoteChange
	requestedAt time.Time
	votes       map[int]heardVote
	// retries counts the requests since its last batch came in time.
	retries int
	// handled counts its requests to us, and lacks is the round that the last one named.
	handled, lacks uint64

	// punctuality judges how long its batches trail ours. accusedIn is the last round for
	// which this replica has voted against it on that ground.
	punctuality consensus.Punctuality
	accusedIn   uint64
}

// owed is a round that reached us only by asking. The cluster's primary must still share it.
type owed struct {
	round uint64
	since consensus.Stopwatch
}

type heardVote struct {
	vote.Vote
	at time.Time
}

// nextRequest is the number of our next request.
func (r *remote) nextRequest() uint64 {
	if r.lastRequest == nil {
		return 0
	}
	return r.lastRequest.number() + 1
}

// watchClusters times the lowest round that execution lacks, once some cluster
// has certified that round or a later one.
func (e *engine) watchClusters(now time.Time) (deadline time.Time) {
	round := e.Merger.Next()
	certifiedSomewhere := max(e.own.top, e.DueRound) >= round && !e.Merger.Ended()
	var missing []*cluster
	for _, c := range e.clusters {
		switch {
		case c == e.own:
		case certifiedSomewhere && c.entries[round] == nil:
			missing = append(missing, c)
		default:
			deadline = consensus.Earliest(deadline, e.watchOwed(now, c))
		}
	}
	e.halted = false
	if e.awaitedRound != round || e.DueRound < round && len(missing) == 0 {
		e.awaitedRound, e.sinceAwaited = round, consensus.Stopwatch{}
	}
	dueHere := e.DueRound >= round && !e.Merger.Ended()
	if len(missing) == 0 && !dueHere {
		return deadline
	}
	return consensus.Earliest(deadline, e.timeAwaitedRound(now, missing))
}

func (e *engine) timeAwaitedRound(now time.Time, missing []*cluster) (deadline time.Time) {
	if !e.sinceAwaited.Running() {
		e.sinceAwaited, e.sinceAsked = e.StartStopwatch(now), e.StartStopwatch(now)
	}
	interval := consensus.ResendInterval(e.Timeout)
	waited := e.Waited(now, e.sinceAwaited)
	onlyOthersAreLate := len(missing) > 0 && e.own.entries[e.awaitedRound] != nil
	if onlyOthersAreLate && waited >= interval {
		e.excusedUntil = now.Add(e.Timeout)
		e.halted = waited >= haltTimeouts*e.Timeout
	}
	if e.Waited(now, e.sinceAsked) >= interval {
		e.sinceAsked = e.StartStopwatch(now)
		e.askForRound(now, e.awaitedRound, missing, waited)
	}
	return consensus.After(now, interval-e.Waited(now, e.sinceAsked))
}

// askForRound asks this cluster for the missing batches, and votes against a cluster whose batch
// has been missing for a timeout.
func (e *engine) askForRound(now time.Time, round uint64, missing []*cluster, waited time.Duration) {
	for _, c := range missing {
		e.Out.Send(consensus.Everyone, ask{c.id, round})
		timeout := max(e.Timeout, 2*e.answerTime(c))
		backingOff := c.retries > 0 && now.Sub(c.requestedAt) < timeout<<min(c.retries, maxDoublings)
		if waited >= timeout && !backingOff {
			e.voteAgainst(c, round)
		}
	}
	// The others of this cluster may not have heard that the round is due.
	if newest := e.newest(); newest != nil && e.own.entries[round] == nil {
		direct := e.clusters[newest.cert.Instance].shared >= newest.cert.Round
		e.Out.Send(consensus.Everyone, share{newest.cert, newest.batch, direct})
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
	if left := max(e.Timeout/2, e.answerTime(c)) - e.Waited(now, c.owed.since); left > 0 {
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

// onRemoteVote makes a request out of n−f recent votes (Figure 7, line 12). A replica does not
// join on f+1 votes, as the paper's does. One that has the batch answers an ask with it instead.
func (e *engine) onRemoteVote(now time.Time, from int, v vote.Vote) {
	c := e.clusters[v.Instance]
	if v.Signer != from || !e.own.group.Has(from) {
		return
	}
	if v.View < c.nextRequest() {
		// The voter has missed our last request.
		if from != e.Self && now.Sub(c.requestedAt) > e.Timeout/2 && e.allowances[from].Allows(now) {
			e.allowances[from].Spend(now, askCost)
			e.Out.Send(from, *c.lastRequest)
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
		e.requestViewChange(now, c, request)
	}
}

// requestViewChange sends a remote view change (Figure 7, line 13), after a batch that
// shows the round to be due.
func (e *engine) requestViewChange(now time.Time, c *cluster, m remoteChange) {
	c.lastRequest, c.requestedAt, c.votes = &m, now, nil
	c.retries++
	c.punctuality = consensus.Punctuality{}
	e.Out.Persist(requestRecord(m))
	e.Out.Mark(MarkRemoteRequest)
	turn := uint64(e.Self) + m.number()
	if newest := e.newest(); newest != nil {
		// From our primary it counts as shared, since that cluster may have been down before.
		direct := newest.cert.Instance == e.own.id && e.Instance.Status().Primary == e.Self
		e.sendToSome(c, turn, share{newest.cert, newest.batch, direct}, e.Out.Send)
	}
	e.sendToSome(c, turn, m, e.Out.Send)
}

// onRemoteChange is the response role of Figure 7.
func (e *engine) onRemoteChange(now time.Time, from int, m remoteChange) {
	requester, target := e.clusterOf(m.votes[0].Signer), e.clusters[m.votes[0].Instance]
	if requester == e.own && m.number() >= target.nextRequest() {
		// Our cluster has made it without this replica, and its maker may have kept it back.
		e.requestViewChange(now, target, m)
	}
	if target != e.own {
		return
	}
	round := m.lackedRound(requester.group.F())
	if requester.group.Has(from) {
		e.answer(now, from, e.own, round)
	}
	// Each number counts once, or a liar could replay one request to depose primary after primary.
	if m.number() < requester.handled {
		return
	}
	requester.handled, requester.lacks = m.number()+1, round
	e.Out.Persist(handledRecord(requester))
	if !e.own.group.Has(from) {
		e.Out.Send(consensus.Everyone, m)
	}
	if e.primaryIsToBlame(now, requester, round) {
		e.Out.Mark(MarkRemoteChange)
		e.accusePrimary(now)
	}
}

// lackedRound is the (f+1)-th lowest of the rounds in the votes. The f liars among the voters
// cannot push it below the lowest round that an honest one named.
func (m remoteChange) lackedRound(faults int) uint64 {
	rounds := make([]uint64, len(m.votes))
	for i, v := range m.votes {
		rounds[i] = v.Round
	}
	slices.Sort(rounds)
	return rounds[faults]
}

// primaryIsToBlame reports whether our primary should have shared a round by now. A round that is
// not certified here yet is timed by the local instance.
func (e *engine) primaryIsToBlame(now time.Time, requester *cluster, round uint64) bool {
	overdue := round <= e.Floor()
	if held := e.own.entries[round]; held != nil {
		overdue = e.Waited(now, held.age) >= e.complaintTime(requester)
	}
	// A primary does not answer for rounds before its view, or requests that were saved up could
	// depose one after another. It also gets time to share, so one view change answers all requesters.
	ofThisView := round > e.viewFloor
	hadTime := e.view == 0 || now.Sub(e.viewSince) >= 2*e.Timeout
	return overdue && ofThisView && hadTime
}

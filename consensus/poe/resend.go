package poe

import (
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
)

// What an answer is charged, besides any batch in it.
const (
	statusCost = 1 << 20
	fetchCost  = 16 << 10
)

func (e *engine) status(reply bool) status {
	m := status{view: e.view, changing: e.changing(), committed: e.committed, decided: e.decided(), reply: reply}
	for s := range e.open() {
		if s.certifiedIn(e.view) {
			m.certified |= 1 << (s.round - e.committed - 1)
		}
	}
	return m
}

func (e *engine) resendIfDue(now time.Time) (next time.Time) {
	interval := consensus.ResendInterval(e.Timeout)
	if now.Sub(e.lastResend) >= interval {
		e.lastResend = now
		e.resend()
	}
	return e.lastResend.Add(interval)
}

// resend asks for whatever may have been lost.
func (e *engine) resend() {
	e.turn++
	e.Out.Send(consensus.Everyone, e.status(false))
	if e.changing() {
		e.sendViewState()
		for _, m := range e.states() {
			e.fetchFor(m)
		}
		return
	}
	for s := range e.open() {
		if st := e.wanted(s); st != nil && s.certifiedIn(e.view) {
			e.fetchFrom(s.cert)
		} else if st != nil {
			e.fetchFrom(s.prepares.Certificate(*st, s.prepares.Count(*st)))
		}
	}
	if e.primary() == e.Self && e.entered != nil {
		for _, cert := range e.entered.plan {
			if cert.Round > e.decided() && e.find(cert.Round, cert.Digest) == nil {
				e.fetchFrom(cert)
			}
		}
	}
}

// onStatus sends a peer what it lacks. The reply lets it do the same for us,
// since we may not know that we have missed anything.
func (e *engine) onStatus(now time.Time, from int, m status) {
	allowance := &e.peers[from].allowance
	if !allowance.Allows(now) {
		return
	}
	allowance.Spend(now, statusCost)
	if !m.reply {
		e.Out.Send(from, e.status(true))
	}
	if e.decided() > m.decided {
		e.Out.Send(from, certMessage{e.highest})
	}
	if view := e.entered.view(); view > m.view || view == m.view && m.changing && view > 0 {
		e.Out.Send(from, e.entered)
	}
	for _, v := range e.complaints(max(m.view, e.entered.view())) {
		e.Out.Send(from, voteMessage{v})
	}
	if m.view == e.view && !e.changing() {
		e.resendRounds(from, m)
	}
}

func (e *engine) resendRounds(to int, m status) {
	send := func(v *vote.Vote) {
		if v != nil && v.View == e.view {
			e.Out.Send(to, voteMessage{*v})
		}
	}
	for s := range e.open() {
		if s.round <= m.committed || s.round > m.committed+window {
			continue
		}
		switch {
		case m.certified&(1<<(s.round-m.committed-1)) != 0:
		case s.certifiedIn(e.view):
			e.Out.Send(to, certMessage{s.cert})
		default:
			if e.primary() != e.Self {
				send(e.proposalFor(s))
			}
			if s.prepared != nil {
				send(&s.prepared.Vote)
			}
		}
		send(s.checked)
	}
}

// find returns a round's batch with the digest, or nil.
func (e *engine) find(round uint64, digest sig.Hash) *request.Batch {
	if s := e.slots[round]; s != nil && s.batch(digest) != nil {
		return s.batch(digest)
	}
	return e.gathered[digest]
}

// fetchFrom asks the signers of some prepares for their batch, each in turn.
func (e *engine) fetchFrom(prepares *vote.Certificate) {
	if to := prepares.Shares[e.turn%len(prepares.Shares)].Signer; to != e.Self {
		e.Out.Send(to, fetch{prepares.Round, prepares.Digest})
	}
}

func (e *engine) fetchFor(m *viewState) {
	if m.Signer == e.Self {
		return
	}
	for _, cert := range e.missing(m) {
		e.Out.Send(m.Signer, fetch{cert.Round, cert.Digest})
	}
}

func (e *engine) onFetch(now time.Time, from int, m fetch) {
	allowance := &e.peers[from].allowance
	if !allowance.Allows(now) {
		return
	}
	allowance.Spend(now, fetchCost)
	if batch := e.find(m.round, m.digest); batch != nil {
		allowance.Spend(now, len(batch.Raw))
		e.Out.Send(from, fetched{m.round, batch})
	} else if m.round <= e.decided() && e.highest != nil {
		e.Out.Send(from, certMessage{e.highest})
	}
}

func (e *engine) onFetched(m fetched) {
	if e.offer(m.round, m.batch) {
		e.Out.Mark(consensus.MarkFetch)
	} else if e.mustRepropose(m.round, m.batch.Digest) {
		e.gathered[m.batch.Digest] = m.batch
		e.Out.Mark(consensus.MarkFetch)
	}
}

// mustRepropose reports whether this replica, as primary, may need the batch.
func (e *engine) mustRepropose(round uint64, digest sig.Hash) bool {
	if e.primary() != e.Self {
		return false
	}
	for _, m := range e.states() {
		for _, cert := range e.missing(m) {
			if cert.Round == round && cert.Digest == digest {
				return true
			}
		}
	}
	planned, ok := e.entered.planned(round)
	return ok && planned == digest && round > e.decided() && e.find(round, digest) == nil
}

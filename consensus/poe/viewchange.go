package poe

import (
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/vote"
)

// departure is a replica's promise to vote in no view before state.View.
type departure struct {
	state *viewState
	// cause is kept to be passed on: the others may not have seen all of it.
	cause []vote.Vote
}

// leave enters the new-view proposal stage (Figure 8, lines 10 to 13).
func (e *engine) leave(view uint64) {
	cause := e.complaints(e.view)
	e.view = view
	state := &viewState{commit: e.highest}
	for round := e.decided() + 1; round <= e.decided()+window; round++ {
		if s := e.slots[round]; s != nil && s.held != nil {
			state.certs = append(state.certs, s.held)
		}
	}
	state.Vote = e.sign(vote.ViewState, 0, state.summary().hash())
	e.left = &departure{state, cause}
	e.Out.Persist(leaveRecord(e.left))
	e.sendViewState()
	clear(e.gathered)
	e.stalledSince = time.Time{}
	e.fruitless++
}

func (e *engine) sendViewState() {
	to := e.primary()
	if to == e.Self {
		to = consensus.Self
	}
	e.Out.Send(to, e.left.state)
}

func (e *engine) onViewState(m *viewState) {
	e.onCommitted(m.commit)
	p := &e.peers[m.Signer]
	if primaryOf(e.committee, m.View) != e.Self || m.View < e.view || p.state != nil && p.state.View >= m.View {
		return
	}
	p.state = m
	e.fetchFor(m)
}

// missing returns the certificates in a view state whose batches are not here.
func (e *engine) missing(m *viewState) (certs []*vote.Certificate) {
	for _, cert := range m.certs {
		if cert.Round > e.decided() && e.find(cert.Round, cert.Digest) == nil {
			certs = append(certs, cert)
		}
	}
	return certs
}

// states returns the view states for the view that this replica is to start.
func (e *engine) states() (states []*viewState) {
	for _, p := range e.peers {
		if e.changing() && p.state != nil && p.state.View == e.view {
			states = append(states, p.state)
		}
	}
	return states
}

// proposeNewView starts the view from n−f view states (Figure 8, line 16).
func (e *engine) proposeNewView() {
	var usable []*viewState
	for _, m := range e.states() {
		if len(e.missing(m)) == 0 {
			usable = append(usable, m)
		}
	}
	if len(usable) < e.committee.Quorum() {
		return
	}
	m := assemble(usable)
	m.Vote = e.sign(vote.NewView, 0, m.hash())
	e.Out.Send(consensus.Everyone, m)
	// Decided rounds are not proposed again, so the others need their proof.
	if e.decided() > roundOf(m.commit) {
		e.Out.Send(consensus.Everyone, certMessage{e.highest})
	}
	e.onNewView(m)
}

// onNewView is the new-view accept stage (Figure 8, line 22). Rollback and
// catch-up follow from the state that it sets.
func (e *engine) onNewView(m *newView) {
	if m.View < e.view || m.View == e.view && !e.changing() {
		return
	}
	e.Out.Persist(enterRecord(m))
	e.Out.Mark(consensus.MarkViewChange)
	e.enter(m)
}

func (e *engine) enter(m *newView) {
	e.view, e.entered, e.left = m.View, m, nil
	e.onCommitted(m.commit)
	e.stalledSince = time.Time{}
}

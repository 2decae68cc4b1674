package core

import (
	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
)

// viewChange is a replica's promise to vote in no view before state.View.
type viewChange struct {
	state *viewState
	// cause is kept to be passed on: the others may not have seen all of it.
	cause []vote.Vote
}

// leave enters the new-view proposal stage (Figure 8, lines 10 to 13).
//
// The view state is persisted before it is sent, and from then on the replica votes in no
// earlier view. The next view is planned from such states. A vote cast after one could complete
// a commit that the plan knows nothing of.
func (c *Core) leave(view uint64) {
	cause := c.complaints(c.view)
	c.view = view
	state := &viewState{commit: c.highest, ownPrepares: ownPrepares{fastPath: c.FastPath}}
	for round := c.Decided() + 1; round <= c.Decided()+Window; round++ {
		s := c.slots[round]
		if s == nil || round <= c.base {
			continue
		}
		if s.Held != nil {
			state.certs = append(state.certs, s.Held)
		}
		// A faulty leader can have a replica prepare a stop of the last incarnation in a round of this one.
		// With the reports of f liars, that prepare would end the plan before a round that is decided.
		if c.FastPath && s.ownPrepare != nil && c.concerns(s.ownPrepare.Statement) {
			state.prepares = append(state.prepares, s.ownPrepare.Statement)
		}
	}
	state.Vote = c.sign(vote.ViewState, 0, state.summary().hash())
	c.viewChange = &viewChange{state, cause}
	c.Out.Persist(leaveRecord(c.viewChange))
	c.sendViewState()
	clear(c.gathered)
	c.stopTimers()
	c.failedViews++
}

func (c *Core) sendViewState() {
	to := c.Primary()
	if to == c.Self {
		to = consensus.Self
	}
	c.Out.Send(to, c.viewChange.state)
}

func (c *Core) onViewState(m *viewState) {
	c.Learn(m.commit)
	p := &c.peers[m.Signer]
	if c.PrimaryOf(c.committee, c.instance, m.View) != c.Self || m.View < c.view || p.state != nil && p.state.View >= m.View {
		return
	}
	p.state = m
	c.fetchFor(m)
}

// missing returns the certificates in a view state whose batches are not here.
func (c *Core) missing(m *viewState) (certs []*vote.Certificate) {
	for _, cert := range m.certs {
		if cert.Round > c.Decided() && c.find(cert.Round, cert.Digest) == nil {
			certs = append(certs, cert)
		}
	}
	return certs
}

// states returns the view states for the view that this replica is to start.
func (c *Core) states() (states []*viewState) {
	for _, p := range c.peers {
		if c.Changing() && p.state != nil && p.state.View == c.view {
			states = append(states, p.state)
		}
	}
	return states
}

// proposeNewView starts the view from n−f view states (Figure 8, line 16).
func (c *Core) proposeNewView() {
	var usable []*viewState
	for _, m := range c.states() {
		if len(c.missing(m)) == 0 {
			usable = append(usable, m)
		}
	}
	if len(usable) < c.Group.Quorum() {
		return
	}
	m := c.assemble(usable, c.base, c.Group.F())
	m.Vote = c.sign(vote.NewView, 0, m.hash())
	c.Out.Send(consensus.Everyone, m)
	// Decided rounds are not proposed again, so the others need their proof.
	if c.Decided() > roundOf(m.commit) {
		c.Out.Send(consensus.Everyone, certMessage{c.highest})
	}
	c.onNewView(m)
	c.fetchPlanned()
}

// onNewView is the new-view accept stage (Figure 8, line 22). Rollback and
// catch-up follow from the state that it sets.
func (c *Core) onNewView(m *newView) {
	if m.View < c.view || m.View == c.view && !c.Changing() || m.base != c.base {
		return
	}
	c.Out.Persist(enterRecord(m))
	c.Out.Mark(consensus.MarkViewChange)
	c.enter(m)
}

func (c *Core) enter(m *newView) {
	c.view, c.entered, c.viewChange = m.View, m, nil
	c.Learn(m.commit)
	c.stopTimers()
}

// Restart begins a new incarnation of the instance, in a view that needs no new-view and has no
// rounds up to base. The protocol must have proof that no earlier view can commit a later round.
func (c *Core) Restart(view, base uint64) {
	c.view, c.base = view, base
	c.entered, c.viewChange = nil, nil
	clear(c.gathered)
	c.noteProgress()
}

// Planned returns the batch that the view last entered must propose again in a round.
func (c *Core) Planned(round uint64) (digest sig.Hash, planned bool) { return c.entered.planned(round) }

// LastPlanned is the last round that the view last entered has taken over from earlier views.
func (c *Core) LastPlanned() uint64 { return c.entered.lastPlanned() }

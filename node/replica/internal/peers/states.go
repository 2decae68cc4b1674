package peers

// States holds what one part of the replica keeps for each peer. The state of a member that has
// left makes room for that of the next to join, so nothing has to be cleaned up. The zero value
// is ready.
type States[State any] struct{ slots []*slot[State] }

type slot[State any] struct {
	owner *Peer
	state State
}

// Of returns a peer's state, which starts as the zero value.
func (s *States[State]) Of(p *Peer) *State {
	for len(s.slots) <= p.slot {
		s.slots = append(s.slots, nil)
	}
	if held := s.slots[p.slot]; held == nil || held.owner != p {
		s.slots[p.slot] = &slot[State]{owner: p}
	}
	return &s.slots[p.slot].state
}

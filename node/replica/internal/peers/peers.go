// Package peers is what a replica knows of the other members: who they are, whether they can be
// heard, and what they last said of themselves.
package peers

import (
	"cmp"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/node/links"
	"github.com/quorate-net/quorate/node/replica/message"
)

// Peer is another member.
type Peer struct {
	membership.Member
	// Said is its last heartbeat. An answer with blocks also updates the height in it.
	Said message.Heartbeat
	Link links.Link
	// Allowance limits what it can make this replica read and send, for catch-up and for seals.
	Allowance consensus.Allowance

	// heardAt is the time of its last heartbeat, or zero if none has come on this connection.
	heardAt time.Time
	// lost says that a connection broke. One that was never made is no reason to suspect a
	// primary early, as it may just be starting later.
	lost bool
	// slot is its place in every States.
	slot int
}

// SetConnected notes that the connection to the peer was made or lost.
func (p *Peer) SetConnected(up bool) {
	p.lost = !up
	if up {
		p.Link.Reconnect()
	} else {
		p.heardAt = time.Time{}
	}
}

// Hear takes a heartbeat. It reports whether that changes what is known of the peer's voting.
func (p *Peer) Hear(now time.Time, m message.Heartbeat) (changed bool) {
	changed = p.heardAt.IsZero() || p.Said.Voting != m.Voting || p.Said.Epoch != m.Epoch
	p.Said, p.heardAt = m, now
	return changed
}

// AbsentIn reports whether the peer is known not to be voting in an epoch.
func (p *Peer) AbsentIn(epoch uint64) bool {
	saysNotVoting := !p.heardAt.IsZero() && p.Said.Epoch == epoch && !p.Said.Voting
	return p.lost || saysNotVoting
}

// Table has the other members of the latest known epoch. The ledger may be many epochs behind
// that, and the members of its own epoch may all have left.
type Table struct {
	self peer.ID
	// silence is how long a peer may send no heartbeat, and still count as heard.
	silence time.Duration
	epoch   *membership.Epoch
	all     []*Peer
	byID    map[peer.ID]*Peer
}

// NewTable returns a table that has nobody until Follow is called.
func NewTable(self peer.ID, silence time.Duration) *Table {
	return &Table{self: self, silence: silence}
}

// Follow takes the members of an epoch, and keeps what is known of those who stay.
func (t *Table) Follow(epoch *membership.Epoch) {
	taken := map[int]bool{}
	for _, p := range t.all {
		taken[p.slot] = epoch.WithPeerID(p.PeerID) != nil
	}
	old, free := t.byID, 0
	t.epoch, t.all, t.byID = epoch, nil, map[peer.ID]*Peer{}
	for _, member := range epoch.Members {
		if member.PeerID == t.self {
			continue
		}
		p := old[member.PeerID]
		if p == nil {
			for taken[free] {
				free++
			}
			p, taken[free] = &Peer{slot: free}, true
		}
		p.Member = member
		t.byID[member.PeerID] = p
		t.all = append(t.all, p)
	}
}

// Epoch is the one that the table follows.
func (t *Table) Epoch() *membership.Epoch { return t.epoch }

// All returns the peers in the order of the epoch's members. The caller must not change the list.
func (t *Table) All() []*Peer { return t.all }

// Get returns nil for this member itself, and for one who is no member.
func (t *Table) Get(id peer.ID) *Peer { return t.byID[id] }

// Hears reports whether the peer's heartbeats are arriving.
func (t *Table) Hears(now time.Time, p *Peer) bool {
	return !p.heardAt.IsZero() && now.Sub(p.heardAt) < t.silence
}

// NetworkHeight returns the (f+1)-th highest of the heights that validators report. Some honest
// validator has reached it, whatever f liars say.
func (t *Table) NetworkHeight(now time.Time) (height uint64, known bool) {
	var heights []uint64
	for _, p := range t.all {
		if p.Role == membership.Validator && t.Hears(now, p) {
			heights = append(heights, p.Said.Height)
		}
	}
	slices.SortFunc(heights, func(a, b uint64) int { return cmp.Compare(b, a) })
	if f := t.epoch.Committee.F(); len(heights) > f {
		return heights[f], true
	}
	isOnlyValidator := t.epoch.Committee.N() == 1 && t.epoch.Seat(t.self) == 0
	return 0, isOnlyValidator
}

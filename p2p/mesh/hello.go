package mesh

import (
	"io"
	"math"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/p2p"
	"github.com/quorate-net/quorate/p2p/internal/wire"
)

const (
	// A hello stream carries a frame at least this often, well within wire.SilenceTimeout.
	beatInterval = time.Second
	// pushInterval keeps a member that signs record after record from flooding the others.
	pushInterval = 20 * time.Millisecond
	// handoverBytes is about the most handovers in one update.
	handoverBytes = 1 << 20
)

// hello opens a member's link. The answer is a verdict, and after a welcome
// updates, whenever the members or their addresses change.
type hello struct {
	network sig.Hash
	// epoch is the latest that the sender knows.
	epoch  uint64
	record []byte
}

func (h hello) Encode(w *codec.Writer) {
	h.network.Encode(w)
	w.Uint(h.epoch)
	w.Bytes(h.record)
}

func readHello(r *codec.Reader) hello { return hello{sig.ReadHash(r), r.Uint(), r.Bytes()} }

func (n *Network) onHello(s network.Stream) {
	defer reset(s)
	from := s.Conn().RemotePeer()
	var known uint64
	welcome := wire.Judge(s, readHello, func(h hello) error {
		if err := n.checkNetwork(h.network); err != nil {
			n.reportOtherGenesis(from, nil, s.Conn().RemoteMultiaddr())
			return err
		}
		if !n.isMember(from) && n.removalOf(from, h.epoch) == 0 {
			return p2p.ErrNotAdmitted
		}
		known = h.epoch
		n.learn(h.record)
		return nil
	})
	if !welcome {
		return
	}
	if !n.isMember(from) {
		n.tellOfRemoval(s, known)
		return
	}
	defer n.adopt(s)()
	if l := n.link(from); l != nil {
		wire.Poke(l.wake)
	}
	_ = n.pushUpdates(s, known)
}

func (n *Network) checkNetwork(id sig.Hash) error {
	switch {
	case id == n.id:
		return nil
	case n.cfg.Lineage.Latest().Succeeds(id):
		return p2p.ErrSuperseded
	}
	return p2p.ErrOtherGenesis
}

// removalOf returns the first epoch without a peer that was a member in the given one, or else zero.
func (n *Network) removalOf(id peer.ID, known uint64) uint64 {
	for number := known; ; number++ {
		epoch := n.cfg.Lineage.At(number)
		switch {
		case epoch == nil:
			return 0
		case epoch.WithPeerID(id) != nil:
		case number == known:
			return 0
		default:
			return number
		}
	}
}

// tellOfRemoval gives a member that was removed while it was away the epochs up to that, and no later one.
func (n *Network) tellOfRemoval(s network.Stream, known uint64) {
	_ = s.SetDeadline(time.Now().Add(wire.HandshakeTimeout))
	for removal := n.removalOf(s.Conn().RemotePeer(), known); known < removal; {
		u := n.nextUpdate(&known, removal)
		if err := wire.WriteFrame(s, codec.Encode(u)); err != nil {
			return
		}
	}
	// Resetting now could discard the updates before they are read.
	_, _ = io.CopyN(io.Discard, s, 1)
}

func (n *Network) pushUpdates(s network.Stream, known uint64) error {
	beat := time.NewTicker(beatInterval)
	defer beat.Stop()
	for {
		_, moved := n.book.all()
		changed := n.cfg.Lineage.Changed()
		for more := true; more; {
			u := n.nextUpdate(&known, math.MaxUint64)
			if err := wire.WriteFrame(s, codec.Encode(u)); err != nil {
				return err
			}
			more = u.More
		}
		for quiet := true; quiet; {
			select {
			case <-n.ctx.Done():
				return n.ctx.Err()
			case <-changed:
				quiet = false
			case <-moved:
				quiet = false
				time.Sleep(pushInterval)
			case <-beat.C:
				if err := wire.WriteFrame(s, codec.Encode(wire.NewUpdate())); err != nil {
					return err
				}
			}
		}
	}
}

func reset(s network.Stream) { _ = s.Reset() }

// nextUpdate is for one who knows the epochs up to *known, which it advances.
// The records come with the last handovers, when their owners are known. An update that
// stops at the epoch through has none.
func (n *Network) nextUpdate(known *uint64, through uint64) wire.Update {
	u := wire.NewUpdate()
	for bytes := 0; *known < through; *known++ {
		handover := n.cfg.Lineage.Handover(*known)
		if handover == nil {
			u.Records, _ = n.book.all()
			return u
		}
		if bytes >= handoverBytes {
			u.More = true
			return u
		}
		u.Handovers = append(u.Handovers, handover)
		bytes += len(handover)
	}
	return u
}

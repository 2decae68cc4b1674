package mesh

import (
	"time"

	"github.com/libp2p/go-libp2p/core/network"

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
		if h.network != n.id {
			n.reportOtherGenesis(from, s.Conn().RemoteMultiaddr())
			return p2p.ErrOtherGenesis
		}
		if !n.isMember(from) {
			return p2p.ErrNotAdmitted
		}
		known = h.epoch
		n.learn(h.record)
		return nil
	})
	if !welcome {
		return
	}
	defer n.adopt(s)()
	if l := n.link(from); l != nil {
		wire.Poke(l.wake)
	}
	_ = n.pushUpdates(s, known)
}

func (n *Network) pushUpdates(s network.Stream, known uint64) error {
	beat := time.NewTicker(beatInterval)
	defer beat.Stop()
	for {
		_, moved := n.book.all()
		changed := n.cfg.Lineage.Changed()
		for more := true; more; {
			u := n.nextUpdate(&known)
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
// The records come with the last handovers, when their owners are known.
func (n *Network) nextUpdate(known *uint64) wire.Update {
	u := wire.NewUpdate()
	for bytes := 0; ; *known++ {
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
}

package p2p

import (
	"time"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/version"
	"github.com/quorate-net/quorate/membership"
)

// Lineage is the chain of epochs. The latest says who the members are.
type Lineage interface {
	Latest() *membership.Epoch
	// Changed returns a channel that closes at the next epoch.
	Changed() <-chan struct{}
	// Handover returns the certificate that ends an epoch, or nil.
	Handover(epoch uint64) []byte
	// Extend verifies such a certificate, and adds its epoch.
	Extend(handover []byte) error
}

const (
	// updateTag starts an update. No other frame of a session starts with it.
	updateTag     = 0
	handoverBytes = 1 << 20
	maxHandovers  = 1 << 14
)

// update tells a member or a client who the members are, and where.
type update struct {
	handovers, records [][]byte
	// more says that further handovers follow at once.
	more bool
	// clock is the sender's, in Unix milliseconds, and release that of its program.
	clock   int64
	release string
}

const maxRelease = 32

func newUpdate() update { return update{clock: time.Now().UnixMilli(), release: version.Release} }

func (u update) Encode(w *codec.Writer) {
	w.Byte(updateTag)
	codec.WriteList(w, u.handovers, codec.PutBytes)
	codec.WriteList(w, u.records, codec.PutBytes)
	w.Bool(u.more)
	w.Fixed64(uint64(u.clock))
	w.Text(u.release)
}

func readUpdate(r *codec.Reader) update {
	if r.Byte() != updateTag {
		r.Fail("not an update")
	}
	return update{
		codec.ReadList(r, maxHandovers, (*codec.Reader).Bytes), codec.ReadList(r, maxBook, (*codec.Reader).Bytes), r.Bool(),
		int64(r.Fixed64()), r.Text(maxRelease),
	}
}

// nextUpdate is for one who knows the epochs up to *known, which it advances.
// The records come with the last handovers, when their owners are known.
func (n *Network) nextUpdate(known *uint64) update {
	u := newUpdate()
	for bytes := 0; ; *known++ {
		handover := n.cfg.Lineage.Handover(*known)
		if handover == nil {
			u.records, _ = n.book.all()
			return u
		}
		if u.more = bytes >= handoverBytes; u.more {
			return u
		}
		u.handovers, bytes = append(u.handovers, handover), bytes+len(handover)
	}
}

func applyUpdate(frame []byte, lineage Lineage, learn func(record []byte)) (update, error) {
	u, err := codec.Decode(frame, readUpdate)
	if err != nil {
		return u, err
	}
	for _, handover := range u.handovers {
		if err := lineage.Extend(handover); err != nil {
			return u, err
		}
	}
	for _, signed := range u.records {
		learn(signed)
	}
	return u, nil
}

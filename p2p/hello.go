package p2p

import (
	"errors"
	"io"
	"time"

	"github.com/libp2p/go-libp2p/core/network"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/sig"
)

// The refusals of a handshake. They are all that a stranger learns.
var (
	ErrOtherGenesis = errors.New("it has another genesis")
	ErrNotAdmitted  = errors.New("it does not know this key")
)

// ErrOtherVersion means that a peer offers none of these protocols.
var ErrOtherVersion = errors.New("it runs a version that speaks another protocol")

// verdicts are sent as their index.
var verdicts = []error{nil, ErrOtherGenesis, ErrNotAdmitted}

const (
	// A hello stream carries a frame at least this often, and a link that is
	// silent for silenceTimeout is redialled.
	beatInterval   = time.Second
	silenceTimeout = 5 * time.Second
	// pushInterval keeps a member that signs record after record from setting off
	// a storm.
	pushInterval = 20 * time.Millisecond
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

// greet sends the first frame of a handshake and returns the verdict.
func greet(s network.Stream, greeting codec.Encodable) error {
	_ = s.SetDeadline(time.Now().Add(openTimeout))
	defer func() { _ = s.SetDeadline(time.Time{}) }()
	if err := writeFrame(s, codec.Encode(greeting)); err != nil {
		return err
	}
	frame, err := readFrame(s, 1)
	if err != nil {
		return err
	}
	if len(frame) != 1 || int(frame[0]) >= len(verdicts) {
		return errors.New("it answered the handshake with nonsense")
	}
	return verdicts[frame[0]]
}

// judge reads a greeting and answers it. It reports whether it was welcome.
func judge[G any](s network.Stream, read func(*codec.Reader) G, decide func(G) error) bool {
	_ = s.SetDeadline(time.Now().Add(handshakeTimeout))
	defer func() { _ = s.SetDeadline(time.Time{}) }()
	frame, err := readFrame(s, maxHandshake)
	if err != nil {
		return false
	}
	greeting, err := codec.Decode(frame, read)
	if err != nil {
		return false
	}
	verdict := decide(greeting)
	for code, v := range verdicts {
		if errors.Is(verdict, v) && writeFrame(s, []byte{byte(code)}) != nil {
			return false
		}
	}
	if verdict != nil {
		// Resetting now could discard the verdict before it is read.
		_, _ = io.CopyN(io.Discard, s, 1)
	}
	return verdict == nil
}

func (n *Network) onHello(s network.Stream) {
	defer reset(s)
	from := s.Conn().RemotePeer()
	var known uint64
	welcome := judge(s, readHello, func(h hello) error {
		if h.network != n.id {
			n.reportOtherGenesis(from, s.Conn().RemoteMultiaddr())
			return ErrOtherGenesis
		}
		if !n.isMember(from) {
			return ErrNotAdmitted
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
		poke(l.wake)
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
			if err := writeFrame(s, codec.Encode(u)); err != nil {
				return err
			}
			more = u.more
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
				if err := writeFrame(s, codec.Encode(newUpdate())); err != nil {
					return err
				}
			}
		}
	}
}

// pullUpdates is the other end. It returns the last of all that was sent at once.
func pullUpdates(s network.Stream, lineage Lineage, learn func([]byte)) (u update, err error) {
	defer func() { _ = s.SetReadDeadline(time.Time{}) }()
	for more := true; more && err == nil; more = u.more && len(u.handovers) > 0 {
		_ = s.SetReadDeadline(time.Now().Add(silenceTimeout))
		var frame []byte
		if frame, err = readFrame(s, MaxFrame); err == nil {
			u, err = applyUpdate(frame, lineage, learn)
		}
	}
	return u, err
}

func reset(s network.Stream) { _ = s.Reset() }

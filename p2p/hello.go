package p2p

import (
	"context"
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
// the members' records, whenever they change.
type hello struct {
	network sig.Hash
	record  []byte
}

func (h hello) Encode(w *codec.Writer) {
	h.network.Encode(w)
	w.Bytes(h.record)
}

func readHello(r *codec.Reader) hello { return hello{sig.ReadHash(r), r.Bytes()} }

// greet sends the first frame of a handshake and returns the verdict.
func greet(s network.Stream, greeting codec.Encodable) error {
	_ = s.SetDeadline(time.Now().Add(handshakeTimeout))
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
	welcome := judge(s, readHello, func(h hello) error {
		if h.network != n.epoch.Network {
			n.reportOtherGenesis(from, s.Conn().RemoteMultiaddr())
			return ErrOtherGenesis
		}
		if !n.isMember(from) {
			return ErrNotAdmitted
		}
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
	_ = n.pushRecords(n.ctx, s)
}

func (n *Network) pushRecords(ctx context.Context, s network.Stream) error {
	beat := time.NewTicker(beatInterval)
	defer beat.Stop()
	signed, changed := n.book.all()
	for {
		if err := writeFrame(s, encodeRecords(signed)); err != nil {
			return err
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-beat.C:
			signed = nil
		case <-changed:
			time.Sleep(pushInterval)
			signed, changed = n.book.all()
		}
	}
}

// pullRecords is the other end. It returns when the link is dead.
func (n *Network) pullRecords(s network.Stream) error {
	for {
		_ = s.SetReadDeadline(time.Now().Add(silenceTimeout))
		frame, err := readFrame(s, maxBookFrame)
		if err != nil {
			return err
		}
		records, err := decodeRecords(frame)
		if err != nil {
			return err
		}
		for _, signed := range records {
			n.learn(signed)
		}
	}
}

func reset(s network.Stream) { _ = s.Reset() }

package wire

import (
	"errors"
	"io"
	"time"

	"github.com/libp2p/go-libp2p/core/network"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/p2p"
)

// verdicts are sent as their index.
var verdicts = []error{nil, p2p.ErrOtherGenesis, p2p.ErrNotAdmitted}

// Greet sends the first frame of a handshake and returns the verdict.
func Greet(s network.Stream, greeting codec.Encodable) error {
	_ = s.SetDeadline(time.Now().Add(OpenTimeout))
	defer func() { _ = s.SetDeadline(time.Time{}) }()
	if err := WriteFrame(s, codec.Encode(greeting)); err != nil {
		return err
	}
	frame, err := ReadFrame(s, 1)
	if err != nil {
		return err
	}
	if len(frame) != 1 || int(frame[0]) >= len(verdicts) {
		return errors.New("it answered the handshake with nonsense")
	}
	return verdicts[frame[0]]
}

// Judge reads a greeting and answers it. It reports whether it was welcome.
func Judge[G any](s network.Stream, read func(*codec.Reader) G, decide func(G) error) bool {
	_ = s.SetDeadline(time.Now().Add(HandshakeTimeout))
	defer func() { _ = s.SetDeadline(time.Time{}) }()
	frame, err := ReadFrame(s, maxHandshake)
	if err != nil {
		return false
	}
	greeting, err := codec.Decode(frame, read)
	if err != nil {
		return false
	}
	verdict := decide(greeting)
	for code, v := range verdicts {
		if errors.Is(verdict, v) && WriteFrame(s, []byte{byte(code)}) != nil {
			return false
		}
	}
	if verdict != nil {
		// Resetting now could discard the verdict before it is read.
		_, _ = io.CopyN(io.Discard, s, 1)
	}
	return verdict == nil
}

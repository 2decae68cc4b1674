package wire

import (
	"bytes"
	"errors"
	"io"
	"slices"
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
	verdict := verdicts[frame[0]]
	if errors.Is(verdict, p2p.ErrOtherGenesis) && readsSuperseded(s) {
		return p2p.ErrSuperseded
	}
	return verdict
}

// Release 0.1.0 knows no verdict for a superseded network. So that is the verdict for another
// genesis, with an empty frame after it in the same write.
func readsSuperseded(s network.Stream) bool {
	_ = s.SetReadDeadline(time.Now().Add(100 * time.Millisecond))
	_, err := ReadFrame(s, 0)
	return err == nil
}

func writeVerdict(s network.Stream, verdict error) error {
	code := slices.IndexFunc(verdicts, func(known error) bool { return errors.Is(verdict, known) })
	var frames bytes.Buffer // which never fails
	_ = WriteFrame(&frames, []byte{byte(code)})
	if errors.Is(verdict, p2p.ErrSuperseded) {
		_ = WriteFrame(&frames, nil)
	}
	_, err := s.Write(frames.Bytes())
	return err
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
	if err := writeVerdict(s, verdict); err != nil {
		return false
	}
	if verdict != nil {
		// Resetting now could discard the verdict before it is read.
		_, _ = io.CopyN(io.Discard, s, 1)
	}
	return verdict == nil
}

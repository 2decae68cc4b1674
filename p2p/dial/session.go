package dial

import "github.com/quorate-net/quorate/p2p/internal/wire"

// Session is the client's end of its stream to one node.
type Session struct {
	duplex *wire.Duplex
	dialer *Dialer
}

// Send queues a frame, which must not start with a zero byte. It never blocks, and the
// frame may be lost.
func (s *Session) Send(frame []byte) { s.duplex.Out.Push(frame) }

// Close ends the session.
func (s *Session) Close() { s.duplex.Close() }

// Receive passes frames to handle, until either fails. Then the session is over.
func (s *Session) Receive(handle func(frame []byte) error) error {
	defer s.Close()
	for {
		frame, err := wire.ReadFrame(s.duplex.In, wire.MaxFrame)
		if err != nil {
			return err
		}
		if len(frame) > 0 && frame[0] == wire.UpdateTag {
			_, err = wire.ApplyUpdate(frame, s.dialer.Lineage, s.dialer.Learn)
		} else {
			err = handle(frame)
		}
		if err != nil {
			return err
		}
	}
}

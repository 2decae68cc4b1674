package mesh

import (
	"encoding/binary"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/network"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/p2p"
	"github.com/quorate-net/quorate/p2p/internal/wire"
)

const (
	// Frames over smallFrame draw on clientBytes, which all sessions share.
	smallFrame   = 128 << 10
	clientBytes  = 64 << 20
	largeTimeout = time.Minute
	// dismissalDelay is how long a dismissed client has to read what was sent before.
	dismissalDelay = 2 * time.Second
)

// Session is the node's end of a client's stream.
type Session struct {
	Account sig.PublicKey
	ID      request.Session

	n      *Network
	duplex *wire.Duplex
	// dismissed stops frames in both directions.
	dismissed atomic.Bool

	mu sync.Mutex
	// knownEpoch is the latest that the client was told of.
	knownEpoch uint64
	greeted    bool
}

// Welcome lets the client's Dial return, and keeps it told of the members. A
// node calls it once it can route answers to the session.
func (s *Session) Welcome() {
	go func() {
		for s.duplex.Context.Err() == nil {
			_, moved := s.n.book.all()
			changed := s.n.cfg.Lineage.Changed()
			s.sendUpdates(true)
			select {
			case <-s.duplex.Context.Done():
			case <-changed:
			case <-moved:
				time.Sleep(pushInterval)
			}
		}
	}()
}

// sendUpdates tells the client of the epochs that it lacks. With always set, it sends the
// members' addresses even if the client lacks none.
func (s *Session) sendUpdates(always bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	more := always || !s.greeted || s.knownEpoch < s.n.cfg.Lineage.Latest().Number
	for more && !s.dismissed.Load() {
		u := s.n.nextUpdate(&s.knownEpoch, math.MaxUint64)
		more, s.greeted = u.More, true
		queued := s.duplex.Out.Push(codec.Encode(u))
		if !queued {
			s.Close() // the client would be left with a gap, so it must log in again
			return
		}
	}
}

// Close ends the session.
func (s *Session) Close() { s.duplex.Close() }

// Dismiss carries nothing new from now on, and soon ends the session. A reset at
// once would discard the answer to the very vote that removed the account.
func (s *Session) Dismiss() {
	s.sendUpdates(false) // without that answer, the epoch's certificate shows the outcome
	alreadyDismissed := s.dismissed.Swap(true)
	if !alreadyDismissed {
		time.AfterFunc(dismissalDelay, s.Close)
	}
}

// Send queues a frame, which must not start with a zero byte. It never blocks,
// and the frame may be lost.
func (s *Session) Send(frame []byte) {
	if s.dismissed.Load() {
		return
	}
	s.sendUpdates(false) // the frame may be of a new epoch
	s.duplex.Out.Push(frame)
}

// Receive passes frames to handle, until either fails. Then the session is over.
func (s *Session) Receive(handle func(frame []byte) error) error {
	defer s.Close()
	for {
		if err := s.receive(handle); err != nil {
			return err
		}
	}
}

// Backlog reports whether another whole frame has arrived. Only the handler may ask.
func (s *Session) Backlog() bool {
	const sizeBytes = 4
	buffered := s.duplex.In.Buffered()
	head, _ := s.duplex.In.Peek(min(sizeBytes, buffered))
	return len(head) == sizeBytes && int(binary.BigEndian.Uint32(head)) <= buffered-sizeBytes
}

func (s *Session) receive(handle func([]byte) error) error {
	size, err := wire.ReadSize(s.duplex.In, wire.MaxFrame)
	if err != nil {
		return err
	}
	if size > smallFrame {
		if err := s.n.clientReads.Acquire(s.duplex.Context, int64(size)); err != nil {
			return err
		}
		defer s.n.clientReads.Release(int64(size))
		_ = s.duplex.Stream.SetReadDeadline(time.Now().Add(largeTimeout))
		defer func() { _ = s.duplex.Stream.SetReadDeadline(time.Time{}) }()
	}
	frame, err := wire.ReadBody(s.duplex.In, size)
	if err != nil || s.dismissed.Load() {
		return err
	}
	return handle(frame)
}

func (n *Network) onClient(stream network.Stream) {
	conn := stream.Conn()
	defer conn.Close()
	s := &Session{n: n}
	welcome := wire.Judge(stream, wire.ReadLogin, func(l wire.Login) error {
		if err := n.checkNetwork(l.Network); err != nil {
			return err
		}
		claim := sig.Claim{Key: l.Account, Digest: l.Digest(conn.RemotePeer(), n.host.ID()), Sig: l.Sig}
		if !n.cfg.Handler.Admits(l.Account) || !n.cfg.Lineage.Latest().Committee.Checker.Verify(claim) {
			return p2p.ErrNotAdmitted
		}
		s.Account, s.ID, s.knownEpoch = l.Account, l.Session, l.Epoch
		return nil
	})
	if !welcome {
		return
	}
	added := n.addClient(conn)
	if !added {
		return
	}
	defer n.removeClient(conn)
	s.duplex = wire.NewDuplex(n.ctx, stream, &n.clientWrites)
	defer s.Close()
	n.cfg.Handler.Serve(s)
}

// addClient allows one session on each connection.
func (n *Network) addClient(conn network.Conn) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	_, taken := n.clients[conn]
	if taken || len(n.clients) >= maxClients() {
		return false
	}
	n.clients[conn] = struct{}{}
	return true
}

func (n *Network) removeClient(conn network.Conn) {
	n.mu.Lock()
	defer n.mu.Unlock()
	delete(n.clients, conn)
}

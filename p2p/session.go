package p2p

import (
	"bufio"
	"context"
	"encoding/binary"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
)

const (
	sessionBytes = 24 << 20
	// Frames over smallFrame draw on clientBytes, which all sessions share.
	smallFrame   = 128 << 10
	clientBytes  = 64 << 20
	largeTimeout = time.Minute
	// farewell is how long a dismissed client has to read what was sent before.
	farewell = 2 * time.Second
)

// Session is the stream between a client and a node, seen from either end.
type Session struct {
	Account sig.PublicKey
	ID      request.Session

	ctx    context.Context
	cancel context.CancelFunc
	stream network.Stream
	in     *bufio.Reader
	out    *outbox
	// dismissed stops frames in both directions.
	dismissed atomic.Bool
	// On a node, n is set. known is the latest epoch that the client was told of,
	// and is guarded by mu.
	n       *Network
	mu      sync.Mutex
	known   uint64
	greeted bool
	// On a client, dialer is set.
	dialer *Dialer
}

// Welcome lets the client's Dial return, and keeps it told of the members. A
// node calls it once it can route answers to the session.
func (s *Session) Welcome() {
	go func() {
		for s.ctx.Err() == nil {
			_, moved := s.n.book.all()
			changed := s.n.cfg.Lineage.Changed()
			s.inform(true)
			select {
			case <-s.ctx.Done():
			case <-changed:
			case <-moved:
				time.Sleep(pushInterval)
			}
		}
	}()
}

func (s *Session) inform(always bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for more := always || !s.greeted || s.known < s.n.cfg.Lineage.Latest().Number; more && !s.dismissed.Load(); {
		u := s.n.nextUpdate(&s.known)
		more, s.greeted = u.more, true
		if !s.out.push(codec.Encode(u)) {
			s.cancel() // the client would be left with a gap, so it must log in again
			return
		}
	}
}

// Close ends the session.
func (s *Session) Close() { s.cancel() }

// Dismiss carries nothing new from now on, and soon ends the session. A reset at
// once would discard the answer to the very vote that removed the account.
func (s *Session) Dismiss() {
	s.inform(false) // without that answer, the epoch's certificate shows the outcome
	if !s.dismissed.Swap(true) {
		time.AfterFunc(farewell, s.cancel)
	}
}

func (s *Session) start(ctx context.Context, stream network.Stream) {
	s.stream, s.in = stream, bufio.NewReaderSize(stream, bufferSize)
	s.ctx, s.cancel = context.WithCancel(ctx)
	context.AfterFunc(s.ctx, func() { reset(stream) })
	go func() {
		defer s.cancel()
		_ = s.out.pump(s.ctx, stream, 0)
	}()
}

// Send queues a frame, which must not start with a zero byte. It never blocks,
// and the frame may be lost.
func (s *Session) Send(frame []byte) {
	if s.dismissed.Load() {
		return
	}
	if s.n != nil {
		s.inform(false) // the frame may be of a new epoch
	}
	s.out.push(frame)
}

// Receive passes frames to handle, until either fails. Then the session is over.
func (s *Session) Receive(handle func(frame []byte) error) error {
	defer s.cancel()
	for {
		if err := s.receive(handle); err != nil {
			return err
		}
	}
}

// Backlog reports whether another whole frame has arrived. Only the handler may ask.
func (s *Session) Backlog() bool {
	head, _ := s.in.Peek(min(4, s.in.Buffered()))
	return len(head) == 4 && int(binary.BigEndian.Uint32(head)) <= s.in.Buffered()-4
}

func (s *Session) receive(handle func([]byte) error) error {
	size, err := readSize(s.in, MaxFrame)
	if err != nil {
		return err
	}
	if s.n != nil && size > smallFrame {
		if err := s.n.clientReads.Acquire(s.ctx, int64(size)); err != nil {
			return err
		}
		defer s.n.clientReads.Release(int64(size))
		_ = s.stream.SetReadDeadline(time.Now().Add(largeTimeout))
		defer func() { _ = s.stream.SetReadDeadline(time.Time{}) }()
	}
	frame, err := readBody(s.in, size)
	if err != nil || s.dismissed.Load() {
		return err
	}
	if s.dialer != nil && size > 0 && frame[0] == updateTag {
		_, err := applyUpdate(frame, s.dialer.Lineage, s.dialer.Learn)
		return err
	}
	return handle(frame)
}

// login opens a session. A client's libp2p identity is made up for each run, so
// that many programs can share an account; the signature ties the two together.
type login struct {
	network sig.Hash
	account sig.PublicKey
	session request.Session
	epoch   uint64
	sig     sig.Signature
}

func (l login) digest(client, node peer.ID) sig.Hash {
	var w codec.Writer
	w.Text(string(client))
	w.Text(string(node))
	return sig.Sum("quorate/1/login", l.network[:], l.session[:], w.Data())
}

func (l login) Encode(w *codec.Writer) {
	l.network.Encode(w)
	w.Raw(l.account[:])
	w.Raw(l.session[:])
	w.Uint(l.epoch)
	w.Raw(l.sig[:])
}

func readLogin(r *codec.Reader) (l login) {
	l.network = sig.ReadHash(r)
	r.Raw(l.account[:])
	r.Raw(l.session[:])
	l.epoch = r.Uint()
	r.Raw(l.sig[:])
	return l
}

func (n *Network) onClient(stream network.Stream) {
	conn := stream.Conn()
	defer conn.Close()
	s := &Session{out: newOutbox(sessionBytes), n: n}
	welcome := judge(stream, readLogin, func(l login) error {
		if l.network != n.id {
			return ErrOtherGenesis
		}
		claim := sig.Claim{Key: l.account, Digest: l.digest(conn.RemotePeer(), n.host.ID()), Sig: l.sig}
		if !n.cfg.Handler.Admits(l.account) || !n.cfg.Lineage.Latest().Committee.Checker.Verify(claim) {
			return ErrNotAdmitted
		}
		s.Account, s.ID, s.known = l.account, l.session, l.epoch
		return nil
	})
	if !welcome || !n.addClient(conn) {
		return
	}
	defer n.removeClient(conn)
	s.out.shared = &n.clientWrites
	s.start(n.ctx, stream)
	defer s.cancel()
	n.cfg.Handler.Serve(s)
}

// addClient allows one session on each connection.
func (n *Network) addClient(conn network.Conn) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	_, taken := n.clients[conn]
	n.clients[conn] = struct{}{}
	return !taken
}

func (n *Network) removeClient(conn network.Conn) {
	n.mu.Lock()
	defer n.mu.Unlock()
	delete(n.clients, conn)
}

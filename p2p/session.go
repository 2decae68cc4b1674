package p2p

import (
	"bufio"
	"context"
	"errors"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"golang.org/x/sync/semaphore"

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
	// reads is set on a node, and bounds the frames that clients have begun.
	reads   *semaphore.Weighted
	welcome []byte
}

// Welcome lets the client's Dial return. A node calls it once it can route
// answers to the session.
func (s *Session) Welcome() { s.Send(s.welcome) }

func (s *Session) start(ctx context.Context, stream network.Stream) {
	s.stream, s.in = stream, bufio.NewReaderSize(stream, bufferSize)
	s.ctx, s.cancel = context.WithCancel(ctx)
	context.AfterFunc(s.ctx, func() { reset(stream) })
	go func() {
		defer s.cancel()
		_ = s.out.pump(s.ctx, stream)
	}()
}

// Send queues a frame. It never blocks, and the frame may be lost.
func (s *Session) Send(frame []byte) { s.out.push(frame) }

// Receive passes frames to handle, until either fails. Then the session is over.
func (s *Session) Receive(handle func(frame []byte) error) error {
	defer s.cancel()
	for {
		if err := s.receive(handle); err != nil {
			return err
		}
	}
}

func (s *Session) receive(handle func([]byte) error) error {
	size, err := readSize(s.in, MaxFrame)
	if err != nil {
		return err
	}
	if s.reads != nil && size > smallFrame {
		if err := s.reads.Acquire(s.ctx, int64(size)); err != nil {
			return err
		}
		defer s.reads.Release(int64(size))
		_ = s.stream.SetReadDeadline(time.Now().Add(largeTimeout))
		defer func() { _ = s.stream.SetReadDeadline(time.Time{}) }()
	}
	frame, err := readBody(s.in, size)
	if err != nil {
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
	w.Raw(l.sig[:])
}

func readLogin(r *codec.Reader) (l login) {
	l.network = sig.ReadHash(r)
	r.Raw(l.account[:])
	r.Raw(l.session[:])
	r.Raw(l.sig[:])
	return l
}

func (n *Network) onClient(stream network.Stream) {
	conn := stream.Conn()
	defer conn.Close()
	s := &Session{out: newOutbox(sessionBytes), reads: n.clientReads}
	welcome := judge(stream, readLogin, func(l login) error {
		if l.network != n.epoch.Network {
			return ErrOtherGenesis
		}
		claim := sig.Claim{Key: l.account, Digest: l.digest(conn.RemotePeer(), n.host.ID()), Sig: l.sig}
		if !n.epoch.Requests.Known(l.account) || !n.epoch.Requests.Checker.Verify(claim) {
			return ErrNotAdmitted
		}
		s.Account, s.ID = l.account, l.session
		return nil
	})
	if !welcome || !n.addClient(conn) {
		return
	}
	defer n.removeClient(conn)
	s.out.shared = &n.clientWrites
	s.start(n.ctx, stream)
	defer s.cancel()
	records, _ := n.book.all()
	s.welcome = encodeRecords(records)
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

// Dialer opens a client's sessions. It is safe for concurrent use.
type Dialer struct {
	host    host.Host
	network sig.Hash
	account sig.PrivateKey
	session request.Session
}

// NewDialer returns a dialer that logs in as the account. It listens nowhere.
func NewDialer(networkID sig.Hash, account sig.PrivateKey, session request.Session) (*Dialer, error) {
	h, err := newHost(sig.NewSeed().Key(), libp2p.ResourceManager(&network.NullResourceManager{}))
	if err != nil {
		return nil, err
	}
	return &Dialer{h, networkID, account, session}, nil
}

// Close ends all sessions.
func (d *Dialer) Close() error { return d.host.Close() }

// Dial opens a session that lasts until ctx ends. It also returns the signed
// peer records that the node holds, unverified.
func (d *Dialer) Dial(ctx context.Context, node peer.AddrInfo) (*Session, [][]byte, error) {
	s, records, err := d.dial(ctx, node)
	if err != nil {
		_ = d.host.Network().ClosePeer(node.ID)
		if !errors.Is(err, ErrOtherGenesis) && !errors.Is(err, ErrNotAdmitted) {
			err = errors.New(describe(err))
		}
	}
	return s, records, err
}

func (d *Dialer) dial(ctx context.Context, node peer.AddrInfo) (*Session, [][]byte, error) {
	opening, cancel := context.WithTimeout(network.WithForceDirectDial(ctx, "client"), dialTimeout)
	defer cancel()
	if err := d.host.Connect(opening, node); err != nil {
		return nil, nil, err
	}
	stream, err := d.host.NewStream(network.WithNoDial(opening, "dialled"), node.ID, clientProtocol)
	if err != nil {
		return nil, nil, err
	}
	l := login{network: d.network, account: d.account.Public(), session: d.session}
	l.sig = d.account.Sign(l.digest(d.host.ID(), node.ID))
	if err := greet(stream, l); err != nil {
		return nil, nil, err
	}
	_ = stream.SetReadDeadline(time.Now().Add(handshakeTimeout))
	frame, err := readFrame(stream, maxBookFrame)
	if err != nil {
		return nil, nil, err
	}
	_ = stream.SetReadDeadline(time.Time{})
	records, err := decodeRecords(frame)
	if err != nil {
		return nil, nil, err
	}
	s := &Session{Account: l.account, ID: l.session, out: newOutbox(sessionBytes)}
	s.start(ctx, stream)
	return s, records, nil
}

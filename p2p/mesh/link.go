package mesh

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/multiformats/go-multiaddr"
	"golang.org/x/sync/errgroup"

	"github.com/quorate-net/quorate/p2p"
	"github.com/quorate-net/quorate/p2p/internal/wire"
)

const (
	firstRedial = 50 * time.Millisecond
	lastRedial  = time.Second

	// A link waits long before it settles for QUIC, and only every patientDials-th dial tries that
	// after a refusal on TCP. A QUIC dial left waiting would win the race when the peer returns.
	quicDelay    = 5 * time.Second
	relayDelay   = 1500 * time.Millisecond
	afterRefusal = 2 * time.Second
	patientDials = 16
)

// link keeps this node connected to one peer, and carries its frames there.
type link struct {
	n    *Network
	id   peer.ID
	stop context.CancelFunc
	wake chan struct{}

	firstWire        atomic.Bool
	in, out, catchUp flowCounter
	topic            topicReach
	wayBack          wayBack

	mu sync.Mutex
	// lanes is nil while the link is down, and problem says why.
	lanes   []*wire.Outbox
	problem string
	// heard is what mDNS last said.
	heard []multiaddr.Multiaddr
	// lastIP is where the peer was last connected. It stands in for its names while those do not resolve.
	lastIP multiaddr.Multiaddr
	about  About
	// noticeAt is when about.Notice came.
	noticeAt time.Time
}

// About is what a member last said of itself. Nothing depends on its truth.
type About struct {
	Release string
	// Skew is how far its clock is ahead of this one, less the time that word took to come.
	Skew time.Duration
	// Notice is what it has lately passed to SetNotice.
	Notice []byte
	// Relay is the member through which this one reaches it, or empty.
	Relay peer.ID
}

func (l *link) pull(control network.Stream) error {
	u, err := wire.PullUpdates(control, l.n.cfg.Lineage, l.n.learn)
	if err == nil {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.about.Release, l.about.Skew = u.Release, time.Until(time.UnixMilli(u.Clock))
	}
	return err
}

func (l *link) send(lane int, frame []byte) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.lanes != nil {
		l.lanes[lane].Push(frame)
	}
}

func (l *link) set(lanes []*wire.Outbox, problem string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.lanes, l.problem = lanes, problem
}

// run redials for ever.
func (l *link) run(ctx context.Context) {
	delay := firstRedial
	for dials := 1; ctx.Err() == nil; dials++ {
		began := time.Now()
		err := l.connect(ctx, dials%patientDials == 0)
		l.set(nil, wire.Describe(err, errNoAddress, errNotMember, errLost))
		if errors.Is(err, p2p.ErrOtherGenesis) {
			l.n.reportOtherGenesis(l.id, err, l.addrs()...)
		}
		if time.Since(began) > wire.SilenceTimeout+lastRedial {
			delay = firstRedial
		}
		if errors.Is(err, errLost) {
			dials = 0
		}
		select {
		case <-ctx.Done():
		case <-time.After(delay):
			delay = min(2*delay, lastRedial)
		case <-l.wake:
		}
	}
}

var (
	errNoAddress = errors.New("no address is known yet")
	errNotMember = errors.New("it is not a member")
	errLost      = errors.New("the connection was lost")
)

// addrs never forgets those that the operator gave.
func (l *link) addrs() []multiaddr.Multiaddr {
	l.mu.Lock()
	defer l.mu.Unlock()
	addrs := slices.Concat(l.n.book.get(l.id).Addrs, l.heard)
	for _, seed := range l.n.cfg.Seeds {
		if seed.ID == l.id {
			addrs = append(addrs, seed.Addrs...)
		}
	}
	for _, addr := range addrs {
		if p2p.HasName(addr) && l.lastIP != nil {
			addrs = append(addrs, slices.Concat(l.lastIP, addr[1:]))
		}
	}
	return addrs
}

func (l *link) plan(patient bool) wire.Plan {
	plan := wire.Plan{Addrs: l.addrs(), Relays: l.n.relays, QUICDelay: quicDelay, RelayDelay: relayDelay, Resolver: l.n.cfg.Resolver}
	if !patient {
		plan.AfterRefusal, plan.SkipQUICAfterRefusal = afterRefusal, true
	}
	return plan
}

func (l *link) dial(ctx context.Context, plan wire.Plan) error {
	host := l.n.host
	if host.Network().Connectedness(l.id) == network.Connected {
		return nil
	}
	if len(plan.Addrs) == 0 {
		return errNoAddress
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	done := make(chan error, 1)
	go func() { done <- wire.Dial(ctx, host, l.id, plan) }()
	for {
		select {
		case err := <-done:
			if err != nil {
				return fmt.Errorf("%w: %w", wire.ErrDial, err)
			}
			return nil
		case <-l.wake:
			// The peer may have dialled us, or moved.
			if host.Network().Connectedness(l.id) == network.Connected {
				return nil
			}
			defer wire.Poke(l.wake)
		}
	}
}

// open takes the first of the protocols that the peer has.
func (l *link) open(ctx context.Context, ids ...protocol.ID) (network.Stream, error) {
	opening, cancel := context.WithTimeout(network.WithNoDial(ctx, "dialled"), wire.OpenTimeout)
	defer cancel()
	s, err := l.n.host.NewStream(opening, l.id, ids...)
	if err == nil {
		context.AfterFunc(ctx, func() { reset(s) })
	}
	return s, err
}

// connect brings the link up, and returns when it is down again.
func (l *link) connect(ctx context.Context, patient bool) (err error) {
	n := l.n
	// A seed that is no member can only tell of later epochs, as any member can.
	if !n.isMember(l.id) && n.linked() {
		return errNotMember
	}
	if err := l.dial(ctx, l.plan(patient)); err != nil {
		return err
	}
	defer func() {
		// The connection is dead and would be picked again, or is of no more use.
		if wire.TimedOut(err) || errors.Is(err, p2p.ErrNotAdmitted) || errors.Is(err, errNotMember) {
			_ = n.host.Network().ClosePeer(l.id)
		}
	}()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	group, ctx := errgroup.WithContext(ctx)
	control, err := l.open(ctx, wire.HelloProtocol)
	if err != nil {
		return err
	}
	if err := wire.Greet(control, hello{n.id, n.cfg.Lineage.Latest().Number, n.own.Load().Signed}); err != nil {
		return err
	}
	if err := l.pull(control); err != nil {
		return err
	}
	if !n.isMember(l.id) {
		return errNotMember
	}
	if !n.isMember(n.host.ID()) {
		return p2p.ErrNotAdmitted // the peer has just told this node of its removal
	}
	lanes, err := l.openLanes(ctx, group)
	if err != nil {
		return err
	}
	l.topic.doubt()
	group.Go(func() (err error) {
		for err == nil {
			err = l.pull(control)
		}
		return err
	})
	l.followRoute(ctx, control.Conn())
	n.workers.Go(func() { l.readNotices(ctx) })
	l.set(lanes, "")
	n.cfg.Handler.Link(l.id, true)
	l.wayBack.setOpen(true)
	err = group.Wait()
	l.wayBack.setOpen(false)
	l.set(nil, errLost.Error())
	n.cfg.Handler.Link(l.id, false)
	return fmt.Errorf("%w: %w", errLost, err)
}

package mesh

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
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
)

// link keeps this node connected to one peer, and carries its frames there.
type link struct {
	n       *Network
	id      peer.ID
	stop    context.CancelFunc
	wake    chan struct{}
	tryQUIC atomic.Bool

	firstWire        atomic.Bool
	in, out, catchUp flowCounter
	topic            topicReach

	mu sync.Mutex
	// lanes is nil while the link is down, and problem says why.
	lanes   []*wire.Outbox
	problem string
	// heard is what mDNS last said.
	heard []multiaddr.Multiaddr
	about About
}

// About is what a member last said of itself. Nothing depends on its truth.
type About struct {
	Release string
	// Skew is how far its clock is ahead of this one, less the time that word took to come.
	Skew time.Duration
}

func (l *link) pull(control network.Stream) error {
	u, err := wire.PullUpdates(control, l.n.cfg.Lineage, l.n.learn)
	if err == nil {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.about = About{u.Release, time.Until(time.UnixMilli(u.Clock))}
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
	delay, refusals := firstRedial, 0
	for ctx.Err() == nil {
		began := time.Now()
		err := l.connect(ctx)
		l.set(nil, wire.Describe(err, errNoAddress, errNotMember, errLost))
		if errors.Is(err, p2p.ErrOtherGenesis) {
			l.n.reportOtherGenesis(l.id, l.addrs()...)
		}
		if time.Since(began) > wire.SilenceTimeout+lastRedial {
			delay = firstRedial
		}
		refused := errors.Is(err, syscall.ECONNREFUSED)
		if refused {
			refusals++
		}
		tcpFailed := !l.tryQUIC.Load() && errors.Is(err, wire.ErrDial)
		l.tryQUIC.Store(tcpFailed && (!refused || refusals%wire.RefusalsPerQUIC == 0))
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
	return addrs
}

func (l *link) dial(ctx context.Context) error {
	host, addrs := l.n.host, l.addrs()
	if host.Network().Connectedness(l.id) == network.Connected {
		return nil
	}
	if len(addrs) == 0 {
		return errNoAddress
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	done := make(chan error, 1)
	go func() { done <- wire.DialNow(ctx, host, l.id, addrs) }()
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
func (l *link) connect(ctx context.Context) (err error) {
	n := l.n
	// A seed that is no member can only tell of later epochs, as any member can.
	if !n.isMember(l.id) && n.linked() {
		return errNotMember
	}
	if err := l.dial(ctx); err != nil {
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
	if err := wire.Greet(control, hello{n.id, n.cfg.Lineage.Latest().Number, n.book.get(n.host.ID()).Signed}); err != nil {
		return err
	}
	if err := l.pull(control); err != nil {
		return err
	}
	if !n.isMember(l.id) {
		return errNotMember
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
	l.set(lanes, "")
	n.cfg.Handler.Link(l.id, true)
	err = group.Wait()
	l.set(nil, errLost.Error())
	n.cfg.Handler.Link(l.id, false)
	return fmt.Errorf("%w: %w", errLost, err)
}

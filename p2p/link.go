package p2p

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	"github.com/multiformats/go-multiaddr"
	"github.com/multiformats/go-multistream"
	"golang.org/x/sync/errgroup"
)

const (
	firstRedial = 50 * time.Millisecond
	lastRedial  = time.Second
	// A refused TCP dial nearly always means that the process is down, and a QUIC
	// dial left waiting would win the race when it returns. So QUIC is then tried
	// only once in this many dials.
	refusalsPerQUIC = 16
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
	lanes   []*outbox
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
	u, err := pullUpdates(control, l.n.cfg.Lineage, l.n.learn)
	if err == nil {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.about = About{u.release, time.Until(time.UnixMilli(u.clock))}
	}
	return err
}

func (l *link) send(lane int, frame []byte) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.lanes != nil {
		l.lanes[lane].push(frame)
	}
}

func (l *link) set(lanes []*outbox, problem string) {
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
		if l.set(nil, describe(err)); errors.Is(err, ErrOtherGenesis) {
			l.n.reportOtherGenesis(l.id, l.addrs()...)
		}
		if time.Since(began) > silenceTimeout+lastRedial {
			delay = firstRedial
		}
		refused := errors.Is(err, syscall.ECONNREFUSED)
		if refused {
			refusals++
		}
		l.tryQUIC.Store(!l.tryQUIC.Load() && errors.Is(err, errDial) && (!refused || refusals%refusalsPerQUIC == 0))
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
	errDial      = errors.New("unreachable")
	errLost      = errors.New("the connection was lost")
)

// describe says in a few words why a peer is out of reach.
func describe(err error) string {
	for _, known := range []error{ErrOtherGenesis, ErrNotAdmitted, errNoAddress, errNotMember, errLost, syscall.ECONNREFUSED} {
		if errors.Is(err, known) {
			return known.Error()
		}
	}
	if errors.Is(err, multistream.ErrNotSupported[protocol.ID]{}) {
		return ErrOtherVersion.Error()
	}
	if dial, ok := errors.AsType[*swarm.DialError](err); ok {
		for _, attempt := range dial.DialErrors {
			if !errors.Is(attempt.Cause, swarm.ErrGaterDisallowedConnection) {
				return fmt.Sprintf("%.200s", attempt.Cause)
			}
		}
	}
	if timedOut(err) {
		return "it does not answer"
	}
	return errDial.Error()
}

func timedOut(err error) bool {
	netErr, ok := errors.AsType[net.Error](err)
	return ok && netErr.Timeout()
}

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
	go func() { done <- dialNow(ctx, host, l.id, addrs) }()
	for {
		select {
		case err := <-done:
			if err != nil {
				return fmt.Errorf("%w: %w", errDial, err)
			}
			return nil
		case <-l.wake:
			// The peer may have dialled us, or moved.
			if host.Network().Connectedness(l.id) == network.Connected {
				return nil
			}
			defer poke(l.wake)
		}
	}
}

// open takes the first of the protocols that the peer has.
func (l *link) open(ctx context.Context, ids ...protocol.ID) (network.Stream, error) {
	opening, cancel := context.WithTimeout(network.WithNoDial(ctx, "dialled"), openTimeout)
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
		if timedOut(err) || errors.Is(err, ErrNotAdmitted) || errors.Is(err, errNotMember) {
			_ = n.host.Network().ClosePeer(l.id)
		}
	}()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	group, ctx := errgroup.WithContext(ctx)
	control, err := l.open(ctx, helloProtocol)
	if err != nil {
		return err
	}
	if err := greet(control, hello{n.id, n.cfg.Lineage.Latest().Number, n.book.get(n.host.ID()).Signed}); err != nil {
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

package wire

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"syscall"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/peerstore"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	"github.com/multiformats/go-multiaddr"
	madns "github.com/multiformats/go-multiaddr-dns"

	"github.com/quorate-net/quorate/p2p"
)

const (
	// mostRelays are tried in one dial, and the next dial picks afresh.
	mostRelays = 4
	// relayPoll is how often a dial looks whether a relay has become known.
	relayPoll = 50 * time.Millisecond
	// mostResolved bounds the addresses that are taken for one name.
	mostResolved = 8
)

// Plan says how to reach a peer. TCP goes first, because on it the kernel reports a dead process at
// once. QUIC and relays join in after their delays, or as soon as TCP has failed.
type Plan struct {
	Addrs []multiaddr.Multiaddr
	// Relays returns the connected members that may pass a connection on. It may be nil.
	Relays                func() []peer.ID
	QUICDelay, RelayDelay time.Duration
	// A refusal on TCP nearly always means that the process is down. AfterRefusal then bounds the
	// wait for the other ways, if it is not zero. SkipQUICAfterRefusal leaves that way out.
	AfterRefusal         time.Duration
	SkipQUICAfterRefusal bool
	// Resolver looks up names. Nil means the system's.
	Resolver network.MultiaddrDNSResolver
}

// dialling is one run of a plan.
type dialling struct {
	Plan
	host host.Host
	id   peer.ID
	// tcpFailed closes after refused is set.
	tcpFailed chan struct{}
	refused   bool
}

var errNoWay = errors.New("no address of that kind")

// Dial connects to a peer in the plan's ways alone, however recently they failed: libp2p's own
// back-off runs to minutes. It succeeds if any one way works.
func Dial(ctx context.Context, h host.Host, id peer.ID, plan Plan) error {
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	h.Peerstore().ClearAddrs(id)
	if s, ok := h.Network().(*swarm.Swarm); ok {
		s.Backoff().Clear(id)
	}
	d := &dialling{Plan: plan, host: h, id: id, tcpFailed: make(chan struct{})}
	return anySucceeds(
		func() error { return d.overTCP(ctx, cancel) },
		func() error { return d.overQUIC(ctx) },
		func() error { return d.throughRelays(ctx) },
	)
}

// DialDirect is Dial for a peer that is connected through a relay. libp2p can panic if the host
// closes during such a dial, so the caller must end it first.
func DialDirect(ctx context.Context, h host.Host, id peer.ID, plan Plan) error {
	plan.Relays = nil
	return Dial(network.WithForceDirectDial(ctx, "leaving a relay"), h, id, plan)
}

// anySucceeds returns as soon as one attempt has succeeded. Otherwise it returns the error of the
// first that had an address to try.
func anySucceeds(attempts ...func() error) error {
	errs := make([]error, len(attempts))
	ended := make(chan int, len(attempts))
	for i, attempt := range attempts {
		go func() {
			errs[i] = attempt()
			ended <- i
		}()
	}
	for range attempts {
		if i := <-ended; errs[i] == nil {
			return nil
		}
	}
	errs = slices.DeleteFunc(errs, func(err error) bool { return errors.Is(err, errNoWay) })
	return cmp.Or(append(errs, errNoWay)...)
}

func (d *dialling) overTCP(ctx context.Context, giveUp context.CancelFunc) error {
	err := d.direct(ctx, true)
	if err == nil {
		return nil
	}
	d.refused = errors.Is(mostTellingCause(err), syscall.ECONNREFUSED)
	if d.refused && d.AfterRefusal > 0 {
		time.AfterFunc(d.AfterRefusal, giveUp)
	}
	if !errors.Is(err, errNoWay) {
		close(d.tcpFailed)
	}
	return err
}

// awaitTCP reports whether TCP has failed before the delay was over.
func (d *dialling) awaitTCP(ctx context.Context, delay time.Duration) (failed bool) {
	select {
	case <-d.tcpFailed:
		return true
	case <-time.After(delay):
	case <-ctx.Done():
	}
	return false
}

func (d *dialling) overQUIC(ctx context.Context) error {
	if slices.ContainsFunc(d.Addrs, p2p.IsTCP) {
		failed := d.awaitTCP(ctx, d.QUICDelay)
		if failed && d.refused && d.SkipQUICAfterRefusal {
			return errNoWay
		}
	}
	return d.direct(ctx, false)
}

func (d *dialling) throughRelays(ctx context.Context) error {
	if d.Relays == nil {
		return errNoWay
	}
	tcpFailed := d.awaitTCP(ctx, d.RelayDelay)
	relays := d.Relays()
	for len(relays) == 0 && !tcpFailed && slices.ContainsFunc(d.Addrs, p2p.IsTCP) && ctx.Err() == nil {
		tcpFailed = d.awaitTCP(ctx, relayPoll)
		relays = d.Relays()
	}
	rand.Shuffle(len(relays), func(i, j int) { relays[i], relays[j] = relays[j], relays[i] })
	var circuits []multiaddr.Multiaddr
	for _, relay := range relays[:min(len(relays), mostRelays)] {
		circuits = append(circuits, multiaddr.StringCast("/p2p/"+relay.String()+"/p2p-circuit"))
	}
	return d.at(ctx, circuits)
}

// direct looks up each name by itself. libp2p would dial no address until it had looked up all.
func (d *dialling) direct(ctx context.Context, tcp bool) error {
	var literal []multiaddr.Multiaddr
	attempts := []func() error{func() error { return d.at(ctx, literal) }}
	for _, addr := range d.Addrs {
		switch {
		case p2p.IsTCP(addr) != tcp || IsRelayed(addr):
		case p2p.HasName(addr):
			attempts = append(attempts, func() error { return d.atName(ctx, addr) })
		default:
			literal = append(literal, addr)
		}
	}
	return anySucceeds(attempts...)
}

func (d *dialling) atName(ctx context.Context, addr multiaddr.Multiaddr) error {
	resolver := d.Resolver
	if resolver == nil {
		resolver = swarm.ResolverFromMaDNS{Resolver: madns.DefaultResolver}
	}
	resolved, err := resolver.ResolveDNSComponent(ctx, addr, mostResolved)
	if err != nil {
		return err
	}
	if len(resolved) == 0 {
		return swarm.ErrNoGoodAddresses
	}
	return d.at(ctx, resolved)
}

// at adds addresses to the dial that is under way, if there is one.
func (d *dialling) at(ctx context.Context, addrs []multiaddr.Multiaddr) error {
	if len(addrs) == 0 {
		return errNoWay
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	d.host.Peerstore().AddAddrs(d.id, addrs, peerstore.TempAddrTTL)
	_, err := d.host.Network().DialPeer(ctx, d.id)
	return err
}

// IsRelayed reports whether an address leads through a relay.
func IsRelayed(addr multiaddr.Multiaddr) bool {
	_, err := addr.ValueForProtocol(multiaddr.P_CIRCUIT)
	return err == nil
}

// DirectConn returns a connection to the peer that passes no relay, or nil.
func DirectConn(h host.Host, id peer.ID) network.Conn {
	for _, conn := range h.Network().ConnsToPeer(id) {
		if !IsRelayed(conn.RemoteMultiaddr()) {
			return conn
		}
	}
	return nil
}

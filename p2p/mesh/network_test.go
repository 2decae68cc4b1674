package mesh

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/proto"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/membership/fixture"
	"github.com/quorate-net/quorate/p2p"
	"github.com/quorate-net/quorate/p2p/dial"
	"github.com/quorate-net/quorate/p2p/internal/wire"
	"github.com/quorate-net/quorate/testnet/netns"
)

const (
	anyTCP  = "/ip4/127.0.0.1/tcp/0"
	anyQUIC = "/ip4/127.0.0.1/udp/0/quic-v1"
)

// member is a network whose handler and log go to one journal.
type member struct {
	*Network
	mu      sync.Mutex
	journal bytes.Buffer
}

func (m *member) Write(p []byte) (int, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.journal.Write(p)
}

func (m *member) Frame(_ peer.ID, frame []byte) { fmt.Fprintf(m, "frame %s\n", frame) }
func (m *member) Vote(frame []byte)             { fmt.Fprintf(m, "vote %s\n", frame) }
func (m *member) Link(peer.ID, bool)            {}

func (m *member) Admits(key sig.PublicKey) bool { return m.cfg.Lineage.Latest().Account(key) != nil }

func lineageOf(g *membership.Genesis) p2p.Lineage {
	return ledger.NewLineage(g.FirstEpoch(new(sig.Checker)))
}

func dialerOf(key sig.PrivateKey, learn func([]byte)) (*dial.Dialer, error) {
	return dial.New(dial.Identity{Account: key, Lineage: lineageOf(fixture.Genesis("poe", 2)), Learn: learn})
}

// bareHost can open any stream, and send anything on it.
func bareHost(t *testing.T) host.Host {
	h, err := wire.NewHost(sig.NewSeed().Key(), nil)
	fixture.Must(t, err)
	t.Cleanup(func() { _ = h.Close() })
	return h
}

func (m *member) Serve(s *Session) {
	s.Welcome()
	_ = s.Receive(func(frame []byte) error {
		fmt.Fprintf(m, "client %s\n", frame)
		s.Send(frame)
		if string(frame) == "remove me" {
			s.Dismiss()
			s.Send([]byte("a secret"))
		}
		return nil
	})
}

func (m *member) saw(text string) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if !strings.Contains(m.journal.String(), text) {
		return fmt.Errorf("no %q in %q", text, m.journal.String())
	}
	return nil
}

func (m *member) info() peer.AddrInfo { return m.book.get(m.host.ID()).AddrInfo }

func start(t *testing.T, g *membership.Genesis, i int, listen string, change func(*Config), seeds ...peer.AddrInfo) *member {
	t.Helper()
	m := new(member)
	cfg := Config{
		Key: fixture.Key("peer", fixture.Name(i)), Lineage: lineageOf(g), Seeds: seeds,
		Listen: []multiaddr.Multiaddr{multiaddr.StringCast(listen)}, Handler: m, Log: slog.New(slog.NewTextHandler(m, nil)),
	}
	if change != nil {
		change(&cfg)
	}
	var err error
	m.Network, err = New(cfg)
	fixture.Must(t, err)
	t.Cleanup(func() { _ = m.Close() })
	fixture.Must(t, m.Start())
	return m
}

func awaitLinked(t *testing.T, members ...*member) {
	t.Helper()
	fixture.Await(t, func() error {
		for i, m := range members {
			for j, other := range members {
				if i != j && m.Problem(other.host.ID()) != "" {
					return fmt.Errorf("%d to %d: %s", i, j, m.Problem(other.host.ID()))
				}
			}
		}
		return nil
	})
}

// found starts n members that each know only the first.
func found(t *testing.T, n int, listen string) []*member {
	g := fixture.Genesis("poe", n)
	members := []*member{start(t, g, 0, listen, nil)}
	for i := 1; i < n; i++ {
		members = append(members, start(t, g, i, listen, nil, members[0].info()))
	}
	awaitLinked(t, members...)
	return members
}

func TestOneAddressIsEnough(t *testing.T) {
	for name, listen := range map[string]string{"tcp": anyTCP, "quic": anyQUIC} {
		t.Run(name, func(t *testing.T) {
			members := found(t, 4, listen)
			members[2].Send(members[3].host.ID(), 1, []byte("direct"))
			fixture.Await(t, func() error { return members[3].saw("frame direct") })
			// Votes go by stream until pubsub is ready, so publish until one does not.
			for _, m := range members[:3] {
				tries := 0
				fixture.Await(t, func() error {
					tries++
					members[3].Publish(fmt.Appendf(nil, "%p %d", m, tries))
					return m.saw("vote ")
				})
			}
		})
	}
}

func TestTwentyMembersBehindOneAddress(t *testing.T) {
	if netns.Inside(t) {
		found(t, 20, "/ip4/"+netns.HubIP+"/tcp/0")
	}
}

func TestMemberThatMovesIsFound(t *testing.T) {
	members := found(t, 3, anyTCP)
	fixture.Must(t, members[2].Close())
	members[2] = start(t, fixture.Genesis("poe", 3), 2, anyTCP, nil, members[0].info())
	members[1].Send(members[2].host.ID(), 0, []byte("lost or not"))
	fixture.Await(t, func() error {
		if !members[1].book.get(members[2].host.ID()).Addrs[0].Equal(members[2].info().Addrs[0]) {
			return errors.New("the old address is still held")
		}
		return nil
	})
	awaitLinked(t, members...)
}

// movingName resolves every name to one address, which can change.
type movingName struct {
	network.MultiaddrDNSResolver
	mu      sync.Mutex
	to      []multiaddr.Multiaddr
	lookups int
}

func (r *movingName) ResolveDNSComponent(_ context.Context, addr multiaddr.Multiaddr, _ int) ([]multiaddr.Multiaddr, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if addr[0].Code() != multiaddr.P_DNS4 {
		return []multiaddr.Multiaddr{addr}, nil
	}
	r.lookups++
	if r.to == nil {
		return nil, errors.New("no such host")
	}
	return r.to, nil
}

func (r *movingName) move(to []multiaddr.Multiaddr) (lookups int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.to = to
	return r.lookups
}

func TestNameThatFailsAndMovesIsRedialled(t *testing.T) {
	g, resolver := fixture.Genesis("poe", 2), new(movingName)
	seed := peer.AddrInfo{ID: g.Members[1].PeerID, Addrs: []multiaddr.Multiaddr{multiaddr.StringCast("/dns4/b.invalid/tcp/1")}}
	a := start(t, g, 0, anyTCP, func(c *Config) { c.Resolver = resolver }, seed)
	// libp2p alone would now be backing off for many seconds.
	fixture.Await(t, func() error {
		if resolver.move(nil) < 4 {
			return errors.New("too few lookups")
		}
		return nil
	})
	for range 2 {
		b := start(t, g, 1, anyTCP, nil) // it knows no address, so only a can dial
		resolver.move(b.info().Addrs)
		awaitLinked(t, a, b)
		fixture.Must(t, b.Close())
	}
}

func TestAnotherGenesisIsReportedOnBothSides(t *testing.T) {
	renamed, strangers := fixture.Genesis("poe", 2), fixture.Genesis("poe", 3)
	renamed.Name = "other"
	for i, other := range map[int]*membership.Genesis{1: renamed, 2: strangers} {
		a := start(t, fixture.Genesis("poe", 2), 0, anyTCP, nil)
		b := start(t, other, i, anyTCP, nil, a.info())
		fixture.Await(t, func() error { return errors.Join(a.saw("another genesis"), b.saw("another genesis")) })
		fixture.Await(t, func() error {
			if problem := b.Problem(a.host.ID()); problem != p2p.ErrOtherGenesis.Error() {
				return fmt.Errorf("the problem is %q", problem)
			}
			return nil
		})
	}
}

func TestStrangerGetsNothing(t *testing.T) {
	a := found(t, 2, anyTCP)[0]
	stranger, err := dialerOf(sig.NewSeed().Key(), nil)
	fixture.Must(t, err)
	defer stranger.Close()
	bare := bareHost(t)
	for _, id := range a.host.Mux().Protocols() {
		fixture.Must(t, bare.Connect(t.Context(), a.info()))
		s, err := bare.NewStream(t.Context(), a.host.ID(), id)
		if err != nil {
			continue
		}
		// The stranger even knows the network id.
		opening := [][]byte{a.id[:], []byte("smuggled")}
		if id == wire.HelloProtocol {
			opening = [][]byte{codec.Encode(hello{network: a.id})}
		}
		for _, frame := range opening {
			_ = wire.WriteFrame(s, frame)
		}
		_ = s.CloseWrite()
		refusal := []byte{0, 0, 0, 1, 2}
		if id == proto.ProtoIDv2Hop {
			refusal = []byte("\x05\x08\x02\x28\xca\x01") // the relay's status for a malformed message
		}
		if got, _ := io.ReadAll(s); len(got) > 0 && !slices.Equal(got, refusal) {
			t.Errorf("%s gave %q", id, got)
		}
	}
	if _, err := stranger.Dial(t.Context(), a.info()); !errors.Is(err, p2p.ErrNotAdmitted) {
		t.Errorf("an unknown account: got %v", err)
	}
	if a.saw("smuggled") == nil || len(a.gossip.ListPeers(a.topicName(0))) > 1 {
		t.Error("the stranger reached a lane or the topic")
	}
}

func TestLoginCannotBeReplayed(t *testing.T) {
	members := found(t, 2, anyTCP)
	a, key := members[0], fixture.Key("account", fixture.Client)
	records := 0
	d, err := dialerOf(key, func([]byte) { records++ })
	fixture.Must(t, err)
	defer d.Close()
	if _, err := d.Dial(t.Context(), members[1].info()); err != nil || records != 2 {
		t.Fatalf("got %d records, %v", records, err)
	}
	// What the second member was shown is no use at the first.
	bare := bareHost(t)
	l := wire.Login{Network: a.id, Account: key.Public()}
	l.Sig = key.Sign(l.Digest(bare.ID(), members[1].host.ID()))
	fixture.Must(t, bare.Connect(t.Context(), a.info()))
	s, err := bare.NewStream(t.Context(), a.host.ID(), wire.ClientProtocol)
	fixture.Must(t, err)
	if err := wire.Greet(s, l); !errors.Is(err, p2p.ErrNotAdmitted) {
		t.Errorf("got %v", err)
	}
}

func TestDismissedClientGetsItsLastAnswerAndNoMore(t *testing.T) {
	a := found(t, 2, anyTCP)[0]
	d, err := dialerOf(fixture.Key("account", fixture.Client), func([]byte) {})
	fixture.Must(t, err)
	defer d.Close()
	s, err := d.Dial(t.Context(), a.info())
	fixture.Must(t, err)
	s.Send([]byte("remove me"))
	s.Send([]byte("too late"))
	var got []string
	_ = s.Receive(func(frame []byte) error {
		got = append(got, string(frame))
		return nil
	})
	if !slices.Equal(got, []string{"remove me"}) || a.saw("too late") == nil {
		t.Errorf("the client got %q, and the node took its late frame: %t", got, a.saw("too late") == nil)
	}
}

func FuzzHandshakes(f *testing.F) {
	own, err := p2p.SignRecord(fixture.Key("peer", "A"), []multiaddr.Multiaddr{multiaddr.StringCast(anyTCP)}, 0)
	fixture.Must(f, err)
	for _, seed := range [][]byte{own.Signed, codec.Encode(wire.Update{Records: [][]byte{own.Signed}}), codec.Encode(hello{}), codec.Encode(wire.Login{}), {0, 0, 0, 1, 9}} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		_, _ = codec.Decode(data, readHello)
		_, _ = codec.Decode(data, wire.ReadLogin)
		_, _ = wire.ApplyUpdate(data, lineageOf(fixture.Genesis("poe", 1)), func([]byte) {})
		_, _ = decodeVotes(data)
		if frame, _ := wire.ReadFrame(bytes.NewReader(data), 16); len(frame) > 16 {
			t.Error("a frame is over its limit")
		}
		if r, err := p2p.OpenRecord(data); err == nil && r.ID != own.ID {
			t.Error("a record for another peer verifies")
		}
	})
}

package node

import (
	"errors"
	"fmt"
	"net"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"

	"github.com/quorate-net/quorate/home"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/p2p"
)

// setup is all that a node reads from its home and options.
type setup struct {
	config           home.Config
	card             membership.Card
	listen, announce []multiaddr.Multiaddr
	timeout          time.Duration
	tcp              p2p.TCPDialer
	shape            func(net.Conn) net.Conn
	token            string
	genesis          *membership.Genesis
	peers            home.Peers
	seeds            []peer.AddrInfo

	peerKey, accountKey sig.PrivateKey
}

// load reads and checks, and changes nothing.
func load(dir home.Dir, o Options) (s *setup, err error) {
	s = new(setup)
	s.config, err = dir.ConfigWith(o.Settings)
	if err != nil {
		return nil, err
	}
	if !dir.IsNode() {
		return nil, fmt.Errorf("%s is a client's home; pass --home with a node's, made by quorate init", dir)
	}
	var errs [12]error
	s.listen, errs[0] = s.config.ListenAddrs()
	s.timeout, errs[1] = s.config.TimeoutDuration()
	s.token, errs[2] = dir.Token()
	s.peerKey, errs[3] = dir.Key(home.PeerKey)
	_, errs[4] = dir.Key(home.ValidatorKey)
	s.accountKey, errs[5] = dir.Key(home.AccountKey)
	s.peers, errs[6] = dir.Peers()
	s.genesis, errs[7] = chooseGenesis(dir, o.Genesis)
	s.announce, errs[8] = s.config.AnnounceAddrs()
	s.card, errs[9] = home.ReadCard(dir.Path(home.CardFile))
	s.tcp, errs[10] = dir.TCP()
	s.shape, errs[11] = dir.Shaper()
	if err := errors.Join(errs[:]...); err != nil {
		return nil, err
	}
	if len(o.Peers) > 0 {
		s.peers.Given = o.Peers
	}
	s.seeds, err = home.ParsePeers(slices.Concat(s.config.Peers, s.peers.Given))
	if err != nil {
		return nil, err
	}
	if s.genesis.Application != o.App.Name() {
		return nil, fmt.Errorf("the network runs the application %q, but this program has %q", s.genesis.Application, o.App.Name())
	}
	if s.card.PeerID != p2p.PeerID(s.peerKey) {
		return nil, fmt.Errorf("%s does not belong to %s", dir.Path(home.CardFile), dir.Path(home.PeerKey))
	}
	return s, nil
}

func chooseGenesis(dir home.Dir, path string) (*membership.Genesis, error) {
	kept, err := dir.Genesis()
	if path == "" || err != nil && !errors.Is(err, home.ErrNoGenesis) {
		return kept, err
	}
	given, err := membership.ReadGenesis(path)
	switch {
	case err != nil || kept == nil:
		return given, err
	case kept.SuccessorOf(given.ID()) != nil:
		return kept, nil // the flag is left over from before the recovery
	case kept.Root().ID() == given.Root().ID():
		return given, nil // the ledger says whether it can move to that one
	}
	return nil, fmt.Errorf("%s is another genesis (network %s) than the one this node has (network %s); "+
		"leave out --genesis, or to abandon the old network remove %s and %s",
		path, given.ID().Short(), kept.ID().Short(), dir.Path(home.GenesisFile), dir.Path("data"))
}

package home

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/quorate-net/quorate/internal/fsutil"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/p2p"
)

// claim makes the directory, unless that could overwrite keys.
func (d Dir) claim() error {
	for _, name := range []string{ConfigFile, AccountKey, ValidatorKey, PeerKey} {
		if fsutil.Exists(d.Path(name)) {
			return fmt.Errorf("%s already exists, and its keys are never overwritten; choose another home", d.Path(name))
		}
	}
	return fsutil.MkdirAll(string(d))
}

// CreateNode makes a node's home, with fresh keys, and returns its card.
func (d Dir) CreateNode(name, region string, cfg Config) (membership.Card, error) {
	card := membership.Card{Format: membership.Format}
	card.Name, card.Region = name, cmp.Or(region, membership.DefaultRegion)
	if err := cmp.Or(membership.CheckName("name", card.Name), membership.CheckName("region", card.Region), cfg.Validate()); err != nil {
		return card, err
	}
	if err := d.claim(); err != nil {
		return card, err
	}
	peerKey, peerErr := d.newKey(PeerKey)
	validatorKey, validatorErr := d.newKey(ValidatorKey)
	accountKey, accountErr := d.newKey(AccountKey)
	card.PeerID, card.ValidatorKey, card.AccountKey = p2p.PeerID(peerKey), validatorKey.Public(), accountKey.Public()
	listen, _ := cfg.ListenAddrs() // validated above
	// The addresses are a hint. A machine with no interface up yet has none.
	reachable, _ := p2p.Reachable(listen)
	card.Addrs = p2p.FormatAddrs(card.PeerID, reachable)
	return card, errors.Join(peerErr, validatorErr, accountErr, d.newToken(),
		writeJSON(d.Path(CardFile), card, public), d.WriteConfig(cfg))
}

// CreateClient makes a client's home, with a fresh key, which it returns.
func (d Dir) CreateClient(peers []string) (sig.PublicKey, error) {
	if err := d.claim(); err != nil {
		return sig.PublicKey{}, err
	}
	key, err := d.newKey(AccountKey)
	return key.Public(), errors.Join(err, d.WriteConfig(Config{Peers: peers}))
}

package home

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/quorate-net/quorate/internal/fsutil"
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
	card.BLS = validatorKey.BLSKey()
	listen, _ := cfg.ListenAddrs() // validated above
	// The addresses are a hint. A machine with no interface up yet has none.
	reachable, _ := p2p.Reachable(listen)
	if announced, _ := cfg.AnnounceAddrs(); len(announced) > 0 {
		reachable = announced
	}
	card.Addrs = p2p.FormatAddrs(card.PeerID, reachable)
	return card, errors.Join(peerErr, validatorErr, accountErr, d.newToken(),
		writeJSON(d.Path(CardFile), card, public), d.WriteConfig(cfg))
}

// CreateClient makes a client's home, with a fresh key, and returns its card.
func (d Dir) CreateClient(name, region string, peers []string) (membership.AccountCard, error) {
	card := membership.AccountCard{Format: membership.Format, Name: name}
	_, err := ParsePeers(peers)
	if err := cmp.Or(membership.CheckName("name", name), err); err != nil {
		return card, err
	}
	if err := d.claim(); err != nil {
		return card, err
	}
	key, err := d.newKey(AccountKey)
	card.Key = key.Public()
	return card, errors.Join(err, d.newToken(), writeJSON(d.Path(AccountFile), card, public), d.WriteConfig(Config{Region: region, Peers: peers}))
}

package home

import (
	"errors"
	"fmt"
	"os"

	"github.com/quorate-net/quorate/internal/fsutil"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/textfile"
	"github.com/quorate-net/quorate/membership"
)

const (
	// NextCardFile is the card with the keys that are to replace the node's own.
	NextCardFile = "member.next.json"
	next         = ".next"
)

var rotated = []string{ValidatorKey, AccountKey}

// ReadCard reads a member's card.
func ReadCard(path string) (membership.Card, error) { return textfile.Load(path, membership.ParseCard) }

// FindKey returns the node's private key, present or next, for a public one.
func (d Dir) FindKey(public sig.PublicKey) (key sig.PrivateKey, found bool) {
	for _, name := range rotated {
		for _, file := range []string{name, name + next} {
			if key, err := d.Key(file); err == nil && key.Public() == public {
				return key, true
			}
		}
	}
	return key, false
}

// NewKeys makes the node's next validator and account keys, unless it has some
// that are still waiting, and writes their card.
func (d Dir) NewKeys() (membership.Card, error) {
	card, err := ReadCard(d.Path(CardFile))
	if err != nil {
		return card, err
	}
	for name, public := range map[string]*sig.PublicKey{ValidatorKey: &card.ValidatorKey, AccountKey: &card.AccountKey} {
		get := d.newKey
		if fsutil.Exists(d.Path(name + next)) {
			get = d.Key
		}
		key, err := get(name + next)
		if err != nil {
			return card, err
		}
		*public = key.Public()
		if name == ValidatorKey {
			card.BLS = key.BLSKey()
		}
	}
	return card, writeJSON(d.Path(NextCardFile), card, public)
}

// PromoteKeys puts the next keys in place once the network lists them. That
// destroys the old ones, which nobody should be able to sign with again.
func (d Dir) PromoteKeys(listed membership.Member) error {
	for name, public := range map[string]sig.PublicKey{ValidatorKey: listed.ValidatorKey, AccountKey: listed.AccountKey} {
		if key, err := d.Key(name + next); err != nil || key.Public() != public {
			continue
		}
		card, err := ReadCard(d.Path(CardFile))
		card.ValidatorKey, card.BLS, card.AccountKey = listed.ValidatorKey, listed.BLS, listed.AccountKey
		if err == nil {
			err = errors.Join(writeJSON(d.Path(CardFile), card, 0o644), os.Rename(d.Path(name+next), d.Path(name)), fsutil.SyncDir(string(d)))
		}
		if err != nil {
			return fmt.Errorf("replacing %s: %w", d.Path(name), err)
		}
	}
	return nil
}

// Package membership says who belongs to a network: its genesis, members and
// accounts. It is not an API for other programs.
package membership

import (
	"errors"
	"fmt"
	"regexp"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/textfile"
)

// Format is the version of genesis.json and member.json.
const Format = 1

// DefaultRegion is the region of a member that names none.
const DefaultRegion = "default"

// Member is one organisation's node.
type Member struct {
	Name   string `json:"name"`
	Region string `json:"region"`
	// PeerID is the node's libp2p identity.
	PeerID peer.ID `json:"peer_id"`
	// ValidatorKey signs votes.
	ValidatorKey sig.PublicKey `json:"validator_key"`
	// AccountKey signs the node's own requests, under the member's name.
	AccountKey sig.PublicKey `json:"account_key"`
}

// Account is a key that may send requests.
type Account struct {
	Name string        `json:"name"`
	Key  sig.PublicKey `json:"key"`
}

// Card is member.json, the public file that a member hands to the others.
type Card struct {
	Format int `json:"format"`
	Member
	// Addrs tell people what to pass to --peer. They are no part of a genesis.
	Addrs []string `json:"addrs,omitempty"`
}

// MaxName is the longest name of a member, account or region, in bytes.
const MaxName = 63

var namePattern = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]*$`)

// CheckName refuses names that could not stand unquoted in a path, a log line
// or a table.
func CheckName(what, name string) error {
	if len(name) > MaxName || !namePattern.MatchString(name) {
		return fmt.Errorf("%s %.80q must be 1 to %d ASCII letters, digits, dots, dashes or underscores, starting with a letter or digit", what, name, MaxName)
	}
	return nil
}

func checkKey(field string, key sig.PublicKey) error {
	if key == (sig.PublicKey{}) {
		return fmt.Errorf("%s is missing", field)
	}
	if err := key.Validate(); err != nil {
		return fmt.Errorf("%s is %w", field, err)
	}
	return nil
}

// Validate checks the member's own fields.
func (m Member) Validate() error {
	if err := CheckName("name", m.Name); err != nil {
		return err
	}
	if err := CheckName("region", m.Region); err != nil {
		return err
	}
	if m.PeerID.Validate() != nil {
		return errors.New("peer_id is missing")
	}
	if err := checkKey("validator_key", m.ValidatorKey); err != nil {
		return err
	}
	return checkKey("account_key", m.AccountKey)
}

// Validate checks the account's own fields.
func (a Account) Validate() error {
	if err := CheckName("name", a.Name); err != nil {
		return err
	}
	return checkKey("key", a.Key)
}

// ParseCard reads a member.json.
func ParseCard(data []byte) (Card, error) {
	var card Card
	if err := textfile.CheckFormat(data, "member file", Format); err != nil {
		return card, err
	}
	if err := textfile.ParseJSON(data, &card); err != nil {
		return card, fmt.Errorf("not a member file: %w", err)
	}
	if card.Format != Format {
		return card, fmt.Errorf(`not a member file: "format" must be %d`, Format)
	}
	return card, card.Validate()
}

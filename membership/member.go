// Package membership says who belongs to a network: its genesis, members and
// accounts. It is not an API for other programs.
package membership

import (
	"errors"
	"fmt"
	"regexp"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/textfile"
)

// Format is the version of member.json and account.json.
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
	// BLS is the same validator's key for aggregated certificates.
	BLS sig.BLSKey `json:"bls"`
	// AccountKey signs the node's own requests, under the member's name.
	AccountKey sig.PublicKey `json:"account_key"`
	Role       Role          `json:"role,omitempty"`
	// Ready is the number with which the member last said that it had caught up,
	// and ReadyAt the ledger time of that. A validator that has lost its vote log
	// votes again only in an epoch that has its new number.
	Ready   uint64 `json:"-"`
	ReadyAt int64  `json:"-"`
}

// Role is what a member does.
type Role string

// The roles of a member.
const (
	// Validator votes. It is the role of a member whose file names none.
	Validator Role = ""
	// Observer replicates, verifies and serves, and never votes.
	Observer Role = "observer"
	// Joining is an observer that becomes a validator once it has caught up, so
	// that an absent newcomer costs no quorum.
	Joining Role = "joining"
)

func (r Role) String() string {
	if r == Validator {
		return "validator"
	}
	return string(r)
}

// Encode writes the member.
func (m Member) Encode(w *codec.Writer) {
	w.Text(m.Name)
	w.Text(m.Region)
	w.Text(string(m.PeerID))
	w.Raw(m.ValidatorKey[:])
	w.Raw(m.BLS.Key[:])
	w.Raw(m.BLS.Proof[:])
	w.Raw(m.BLS.Binding[:])
	w.Raw(m.AccountKey[:])
	w.Text(string(m.Role))
	w.Uint(m.Ready)
	w.Uint(uint64(m.ReadyAt))
}

const maxPeerID = 64

func readMember(r *codec.Reader) Member {
	m := Member{Name: r.Text(MaxName), Region: r.Text(MaxName), PeerID: peer.ID(r.Text(maxPeerID))}
	r.Raw(m.ValidatorKey[:])
	r.Raw(m.BLS.Key[:])
	r.Raw(m.BLS.Proof[:])
	r.Raw(m.BLS.Binding[:])
	r.Raw(m.AccountKey[:])
	m.Role, m.Ready, m.ReadyAt = Role(r.Text(MaxName)), r.Uint(), int64(r.Uint())
	return m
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
	if _, err := peer.IDFromBytes([]byte(m.PeerID)); err != nil || len(m.PeerID) > maxPeerID {
		return errors.New("peer_id is missing or malformed")
	}
	if m.Role != Validator && m.Role != Observer && m.Role != Joining {
		return fmt.Errorf(`role must be "observer" or left out, not %.32q`, string(m.Role))
	}
	if err := checkKey("validator_key", m.ValidatorKey); err != nil {
		return err
	}
	if !m.BLS.BelongsTo(m.ValidatorKey) {
		return errors.New("bls is missing, or is not signed by validator_key")
	}
	if err := m.BLS.Validate(); err != nil {
		return fmt.Errorf("bls is %w", err)
	}
	return checkKey("account_key", m.AccountKey)
}

// ParseCard reads a member.json.
func ParseCard(data []byte) (Card, error) {
	var card Card
	if err := textfile.ParseVersioned(data, "member file", Format, &card); err != nil {
		return card, err
	}
	return card, card.Validate()
}

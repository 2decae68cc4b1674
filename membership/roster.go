package membership

import (
	"fmt"
	"strings"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/vote"
)

// MaxAccounts bounds the accounts besides the members' own.
const MaxAccounts = 4096

// Roster is a membership and the protocol that it runs.
type Roster struct {
	Protocol string `json:"protocol"`
	// Members are in the order in which they take turns as primary.
	Members  []Member  `json:"members"`
	Accounts []Account `json:"accounts,omitempty"`
}

// Encode writes the roster.
func (r *Roster) Encode(w *codec.Writer) {
	w.Text(r.Protocol)
	codec.WriteList(w, r.Members, func(m Member, w *codec.Writer) {
		w.Text(m.Name)
		w.Text(m.Region)
		w.Text(string(m.PeerID))
		w.Raw(m.ValidatorKey[:])
		w.Raw(m.AccountKey[:])
	})
	codec.WriteList(w, r.Accounts, func(a Account, w *codec.Writer) {
		w.Text(a.Name)
		w.Raw(a.Key[:])
	})
}

// Validate checks each entry, and that no name or key is used twice: one key
// under two names would get two votes.
func (r *Roster) Validate() error {
	if err := CheckName("protocol", r.Protocol); err != nil {
		return err
	}
	if n := len(r.Members); n < 1 || n > vote.MaxValidators {
		return fmt.Errorf("a network has 1 to %d members, not %d", vote.MaxValidators, n)
	}
	if len(r.Accounts) > MaxAccounts {
		return fmt.Errorf("a network has at most %d accounts", MaxAccounts)
	}
	owners := map[string]string{}
	claim := func(name string, keys ...string) error {
		folded := "name " + strings.ToLower(name)
		if _, taken := owners[folded]; taken {
			return fmt.Errorf("the name %q is used twice", name)
		}
		owners[folded] = name
		for _, key := range keys {
			if owner, taken := owners[key]; taken {
				return fmt.Errorf("%s and %s have the same key; each needs its own, from quorate init", owner, name)
			}
			owners[key] = name
		}
		return nil
	}
	for i, m := range r.Members {
		if err := m.Validate(); err != nil {
			return fmt.Errorf("member %d: %w", i+1, err)
		}
		if err := claim(m.Name, m.PeerID.String(), m.ValidatorKey.String(), m.AccountKey.String()); err != nil {
			return err
		}
	}
	for i, a := range r.Accounts {
		if err := a.Validate(); err != nil {
			return fmt.Errorf("account %d: %w", i+1, err)
		}
		if err := claim(a.Name, a.Key.String()); err != nil {
			return err
		}
	}
	return nil
}

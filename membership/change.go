package membership

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/sig"
)

// ChangeKind says what a change does.
type ChangeKind uint8

// The kinds of change, with the field of Change that each uses.
const (
	AddMember     ChangeKind = iota + 1 // Member, whose role is Joining or Observer
	RemoveMember                        // Name
	RotateKeys                          // Member
	SetRegion                           // Name and Value
	SetAccount                          // Account
	RemoveAccount                       // Name
	SetProtocol                         // Value
)

// Change is what a proposal would do to the roster.
type Change struct {
	Kind        ChangeKind
	Member      Member
	Account     Account
	Name, Value string
}

// ID names the proposal, so that making the same one again approves it.
func (c Change) ID() sig.Hash { return sig.Sum("quorate/1/change", codec.Encode(c)) }

// Encode writes the change.
func (c Change) Encode(w *codec.Writer) {
	w.Byte(byte(c.Kind))
	switch c.Kind {
	case AddMember, RotateKeys:
		c.Member.Encode(w)
	case SetAccount:
		c.Account.Encode(w)
	default:
		w.Text(c.Name)
		w.Text(c.Value)
	}
}

func readChange(r *codec.Reader) Change {
	c := Change{Kind: ChangeKind(r.Byte())}
	switch c.Kind {
	case AddMember, RotateKeys:
		c.Member = readMember(r)
	case SetAccount:
		c.Account = readAccount(r)
	case RemoveMember, SetRegion, RemoveAccount, SetProtocol:
		c.Name, c.Value = r.Text(MaxName), r.Text(MaxName)
	default:
		r.Fail("unknown kind of change")
	}
	return c
}

func short(key sig.PublicKey) string { return sig.Hash(key).Short() }

// String says all that a validator must know to approve the change.
func (c Change) String() string {
	if rules, isUpgrade := c.Upgrade(); isUpgrade {
		return fmt.Sprintf("upgrade to rules %d, which need quorate %s or later", rules.Version, rules.Release)
	}
	switch m, a := c.Member, c.Account; c.Kind {
	case AddMember:
		role := Validator
		if m.Role == Observer {
			role = Observer
		}
		return fmt.Sprintf("add %s %s in region %s (peer %s, keys %s and %s)", role, m.Name, m.Region, m.PeerID, short(m.ValidatorKey), short(m.AccountKey))
	case RemoveMember:
		return "remove member " + c.Name
	case RotateKeys:
		return fmt.Sprintf("give %s the keys %s and %s", m.Name, short(m.ValidatorKey), short(m.AccountKey))
	case SetRegion:
		return fmt.Sprintf("move %s to region %s", c.Name, c.Value)
	case SetAccount:
		return fmt.Sprintf("set account %s (key %s, read %q, write %q, rate %d)", a.Name, short(a.Key), a.Read, a.Write, a.Rate)
	case RemoveAccount:
		return "remove account " + c.Name
	}
	return "switch to protocol " + c.Value
}

var (
	errInEffect = errors.New("it is already in effect")
	errAbsent   = errors.New("there is no such")
)

func (r *Roster) clone() Roster {
	return Roster{r.Ordering, slices.Clone(r.Members), slices.Clone(r.Accounts)}
}

// Apply returns the roster after the change, if a network could run with it.
func (c Change) Apply(old *Roster) (Roster, error) {
	r := old.clone()
	var err error
	switch c.Kind {
	case AddMember:
		err = r.add(c.Member)
	case SetAccount:
		if i := slices.IndexFunc(r.Accounts, func(a Account) bool { return a.Name == c.Account.Name }); i >= 0 {
			r.Accounts[i] = c.Account
		} else {
			r.Accounts = append(r.Accounts, c.Account)
		}
	case RemoveAccount:
		r.Accounts = slices.DeleteFunc(r.Accounts, func(a Account) bool { return a.Name == c.Name })
		if len(r.Accounts) == len(old.Accounts) {
			err = fmt.Errorf("%w account as %q", errAbsent, c.Name)
		}
	case SetProtocol:
		r.Protocol = c.Value
	default:
		err = r.edit(c)
	}
	if err != nil {
		return r, err
	}
	if bytes.Equal(codec.Encode(&r), codec.Encode(old)) {
		return r, errInEffect
	}
	return r, cmp.Or(checkRules(old, &r), r.Validate())
}

// ShownBy reports whether a removal or a rotation is in effect among the members.
// It is false for other changes.
func (c Change) ShownBy(members []Member) bool {
	switch r := (Roster{Members: members}); c.Kind {
	case RemoveMember:
		return r.Named(c.Name) == nil
	case RotateKeys:
		m := r.Named(c.Member.Name)
		return m != nil && m.ValidatorKey == c.Member.ValidatorKey && m.BLS == c.Member.BLS && m.AccountKey == c.Member.AccountKey
	default:
		return false
	}
}

func (r *Roster) add(m Member) error {
	if m.Role != Joining && m.Role != Observer || m.Ready != 0 || m.ReadyAt != 0 {
		return errors.New("a newcomer starts as an observer")
	}
	held := r.Named(m.Name)
	switch {
	case held == nil:
		r.Members = append(r.Members, m)
	case held.PeerID != m.PeerID || held.ValidatorKey != m.ValidatorKey || held.BLS != m.BLS || held.AccountKey != m.AccountKey:
		return fmt.Errorf("another member is already named %s", m.Name)
	case (held.Role == Observer) != (m.Role == Observer):
		held.Role = m.Role
	}
	return nil
}

func (r *Roster) edit(c Change) error {
	name := c.Name
	if c.Kind == RotateKeys {
		name = c.Member.Name
	}
	m := r.Named(name)
	switch {
	case m == nil:
		var names []string
		for _, m := range r.Members {
			names = append(names, m.Name)
		}
		return fmt.Errorf("%w member as %q; the members are %s", errAbsent, name, strings.Join(names, ", "))
	case c.Kind == SetRegion:
		m.Region = c.Value
	case c.Kind == RemoveMember:
		r.Members = slices.DeleteFunc(r.Members, func(m Member) bool { return m.Name == name })
	case m.PeerID != c.Member.PeerID:
		return fmt.Errorf("%s has another peer id; to replace a whole node, add a new member and remove the old", name)
	default:
		m.ValidatorKey, m.BLS, m.AccountKey = c.Member.ValidatorKey, c.Member.BLS, c.Member.AccountKey
	}
	return nil
}

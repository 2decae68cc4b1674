package membership

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
)

const (
	maxMembers = vote.MaxValidators
	// MaxClusters bounds the regions of the Regional protocol.
	MaxClusters = 16
	// MaxAccounts bounds the accounts besides the members' own.
	MaxAccounts = 1024
)

// Roster is a membership and the protocol that it runs.
type Roster struct {
	Ordering
	// Members are in the order in which they take turns as primary.
	Members  []Member  `json:"members"`
	Accounts []Account `json:"accounts,omitempty"`
}

// Encode writes the roster.
func (r *Roster) Encode(w *codec.Writer) {
	r.Ordering.Encode(w)
	codec.WriteList(w, r.Members, Member.Encode)
	codec.WriteList(w, r.Accounts, Account.Encode)
}

// ReadRoster reads a roster, in which one more account may name the rules.
func ReadRoster(r *codec.Reader) Roster {
	return Roster{readOrdering(r), codec.ReadList(r, maxMembers, readMember), codec.ReadList(r, MaxAccounts+1, readAccount)}
}

// Outline is a roster with only a digest of its accounts. It is all that is
// needed to check signatures, and so all that a receipt reveals.
type Outline struct {
	Ordering
	Members  []Member
	Accounts sig.Hash
}

// Outline returns the roster's outline.
func (r *Roster) Outline() Outline {
	var w codec.Writer
	codec.WriteList(&w, r.Accounts, Account.Encode)
	return Outline{r.Ordering, r.Members, sig.Sum("quorate/1/accounts", w.Data())}
}

// Encode writes the outline.
func (o Outline) Encode(w *codec.Writer) {
	o.Ordering.Encode(w)
	codec.WriteList(w, o.Members, Member.Encode)
	o.Accounts.Encode(w)
}

// ReadOutline reads an outline.
func ReadOutline(r *codec.Reader) Outline {
	return Outline{readOrdering(r), codec.ReadList(r, maxMembers, readMember), sig.ReadHash(r)}
}

// Hash is what the last block of the epoch before names.
func (o Outline) Hash() sig.Hash { return sig.Sum("quorate/1/roster", codec.Encode(o)) }

// Named returns the member with the name, or nil.
func (r *Roster) Named(name string) *Member {
	return r.find(func(m *Member) bool { return m.Name == name })
}

// WithPeerID returns the member with the libp2p identity, or nil.
func (r *Roster) WithPeerID(id peer.ID) *Member {
	return r.find(func(m *Member) bool { return m.PeerID == id })
}

func (r *Roster) find(matches func(*Member) bool) *Member {
	for i := range r.Members {
		if matches(&r.Members[i]) {
			return &r.Members[i]
		}
	}
	return nil
}

// Clusters divides the validators' seats: by region if the protocol is Regional,
// in the order in which the regions first appear, and otherwise not at all.
func (r *Roster) Clusters() (clusters []vote.Group) {
	var regions []string
	for seat, m := range r.Voters() {
		if r.Protocol != Regional {
			m.Region = ""
		}
		i := slices.Index(regions, m.Region)
		if i < 0 {
			i, regions, clusters = len(regions), append(regions, m.Region), append(clusters, nil)
		}
		clusters[i] = append(clusters[i], seat)
	}
	return clusters
}

// FragileRegions returns the regions that would form a cluster of their own with
// too few validators to outvote one. Those who are joining count.
func (r *Roster) FragileRegions() (regions []string) {
	sizes := map[string]int{}
	for _, m := range r.Members {
		if m.Role != Observer {
			sizes[m.Region]++
		}
	}
	for region, n := range sizes {
		if r.Protocol == Regional && len(sizes) > 1 && n < 4 {
			regions = append(regions, region)
		}
	}
	slices.Sort(regions)
	return regions
}

// Voters returns the validators among the members.
func (r *Roster) Voters() []Member {
	return slices.DeleteFunc(slices.Clone(r.Members), func(m Member) bool { return m.Role != Validator })
}

// Validate checks each entry, and that no name or key is used twice: one key
// under two names would get two votes.
func (r *Roster) Validate() error {
	if err := r.Ordering.Validate(); err != nil {
		return err
	}
	if !r.RunsOn(r.Rules()) {
		return fmt.Errorf("protocol %s needs newer rules than the network's; run `quorate upgrade` first", r.Protocol)
	}
	if n := len(r.Members); n < 1 || n > maxMembers {
		return fmt.Errorf("a network has 1 to %d members, not %d", maxMembers, n)
	}
	if len(r.Voters()) == 0 {
		return errors.New("a network needs at least one validator")
	}
	if len(r.Clusters()) > MaxClusters {
		return fmt.Errorf("%s runs in at most %d regions", Regional, MaxClusters)
	}
	if len(r.ClientAccounts()) > MaxAccounts {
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
		if err := claim(m.Name, m.PeerID.String(), m.ValidatorKey.String(), string(m.BLS.Key[:]), m.AccountKey.String()); err != nil {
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

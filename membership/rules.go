package membership

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"sync"

	"golang.org/x/mod/semver"

	"github.com/quorate-net/quorate/internal/sig"
)

// Rules are a numbered version of all that decides a block's hash. They are fixed
// for an epoch. This type is the one place that says how the versions differ.
type Rules struct {
	Version int
	// Release is the first that can execute them.
	Release string

	// BlocksNameValidators puts a digest of the epoch's validators in each block's
	// result tree. A receipt can then leave out the epochs that kept them.
	BlocksNameValidators bool
	// NoDowngrade refuses a change that would bring back older rules.
	NoDowngrade bool
	// Withdrawals lets a validator take back its approval of a proposal.
	Withdrawals bool
	// WideKeyValue gives the key-value application what etcd's API needs: keys of any bytes, values of
	// 1.5 MiB, operations on ranges, and leases. It also brings conditions on lists of versions.
	WideKeyValue bool
}

// knownRules are those that this program can execute, oldest first.
var knownRules = []Rules{
	{Version: 1, Release: "0.1.0"},
	{Version: 2, Release: "0.2.0", BlocksNameValidators: true, NoDowngrade: true, Withdrawals: true, WideKeyValue: true},
}

// FirstRules are those of a roster that names none.
func FirstRules() Rules { return knownRules[0] }

// NewestRules are those that a new network starts on.
func NewestRules() Rules { return knownRules[len(knownRules)-1] }

// FindRules returns the rules with the version, if this program knows them.
func FindRules(version int) (Rules, error) {
	if version < 1 || version > len(knownRules) {
		return Rules{}, fmt.Errorf("this program knows the rules from 1 to %d, and not rules %d", len(knownRules), version)
	}
	return knownRules[version-1], nil
}

// CheckKnown names the release that is needed, if this program cannot execute the rules.
func (r Rules) CheckKnown() error {
	if r.Version > len(knownRules) {
		return fmt.Errorf("the network runs on rules %d, which need quorate %s or later; install that release", r.Version, r.Release)
	}
	return nil
}

// KnownTo reports whether the program of a release can execute the rules.
func (r Rules) KnownTo(release string) bool {
	return semver.Compare("v"+release, "v"+r.Release) >= 0
}

// A roster names its rules by an account for which nobody can sign, and an upgrade is
// the proposal to set that account.
//
// A kind of change of its own would not do. Release 0.1.0 refuses a kind that it does
// not know, so while two releases vote side by side, one such proposal would give them
// different blocks and halt the network. Its clients could no longer read the agenda
// or an epoch's certificate either. This way both releases agree on every block up
// to the last under the old rules.
const rulesAccountName = "quorate.rules"

// rulesKey is a hash that happens to be a point of the curve, so its secret is unknown.
var rulesKey = sync.OnceValue(func() sig.PublicKey {
	candidate := sig.Sum("quorate/2/rules-key")
	for sig.PublicKey(candidate).Validate() != nil {
		candidate = sig.Sum("quorate/2/rules-key", candidate[:])
	}
	return sig.PublicKey(candidate)
})

func (r Rules) account() Account {
	return Account{Name: rulesAccountName, Key: rulesKey(), Read: []string{strconv.Itoa(r.Version), r.Release}}
}

// namedRules returns the rules that an account stands for, if it is that kind of account.
func (a *Account) namedRules() (rules Rules, found bool) {
	if a.Name != rulesAccountName || a.Key != rulesKey() || len(a.Read) != 2 {
		return Rules{}, false
	}
	version, err := strconv.Atoi(a.Read[0])
	release := a.Read[1]
	if err != nil || version < 2 || !semver.IsValid("v"+release) {
		return Rules{}, false
	}
	if version <= len(knownRules) {
		return knownRules[version-1], true
	}
	return Rules{Version: version, Release: release}, true
}

// Rules returns those that the roster names. The roster must have its accounts.
func (r *Roster) Rules() Rules {
	for i := range r.Accounts {
		if rules, found := r.Accounts[i].namedRules(); found {
			return rules
		}
	}
	return FirstRules()
}

// ClientAccounts returns the accounts without the one that names the rules.
func (r *Roster) ClientAccounts() []Account {
	return slices.DeleteFunc(append([]Account{}, r.Accounts...), func(a Account) bool {
		_, namesRules := a.namedRules()
		return namesRules
	})
}

// UpgradeTo returns the change that moves a network to the rules.
func UpgradeTo(rules Rules) Change { return Change{Kind: SetAccount, Account: rules.account()} }

// Upgrade returns the rules that the change moves to, if it is an upgrade.
func (c Change) Upgrade() (rules Rules, isUpgrade bool) { return c.Account.namedRules() }

// checkRules holds a change to what the rules in force allow.
func checkRules(old, next *Roster) error {
	rules := old.Rules()
	if rules.NoDowngrade && next.Rules().Version < rules.Version {
		return errors.New("a network never goes back to older rules")
	}
	// Under rules 1, the account that names the rules counts like any other.
	if rules.Version == 1 && len(next.Accounts) > MaxAccounts {
		return fmt.Errorf("a network has at most %d accounts, and an upgrade from rules 1 needs room for one more", MaxAccounts)
	}
	return nil
}

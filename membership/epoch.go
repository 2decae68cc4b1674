package membership

import (
	"slices"

	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
)

// Epoch is a roster in force, with what checks its members' and accounts'
// signatures. It is immutable and safe for concurrent use.
type Epoch struct {
	Roster
	Network sig.Hash
	Number  uint64
	// Committee lists the members' keys in the order of Members.
	Committee *vote.Committee
	Requests  *request.Verifier

	accounts map[sig.PublicKey]string
}

// FirstEpoch returns epoch 0 of the network.
func (g *Genesis) FirstEpoch(checker *sig.Checker) *Epoch {
	e := &Epoch{Roster: g.Roster, Network: g.ID(), accounts: map[sig.PublicKey]string{}}
	e.Committee = &vote.Committee{Network: e.Network, Checker: checker}
	for _, m := range e.Members {
		e.Committee.Keys = append(e.Committee.Keys, m.ValidatorKey)
		e.accounts[m.AccountKey] = m.Name
	}
	for _, a := range e.Accounts {
		e.accounts[a.Key] = a.Name
	}
	known := func(key sig.PublicKey) bool { return e.AccountName(key) != "" }
	e.Requests = &request.Verifier{Network: e.Network, Known: known, Checker: checker}
	return e
}

// AccountName returns the name of the account with the key, or "".
func (e *Epoch) AccountName(key sig.PublicKey) string { return e.accounts[key] }

// Validator returns the index of the member with the validator key, or -1.
func (e *Epoch) Validator(key sig.PublicKey) int { return slices.Index(e.Committee.Keys, key) }

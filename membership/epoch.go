package membership

import (
	"cmp"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/quorate-net/quorate/internal/codec"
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
	// Eras are those of the whole chain, oldest first.
	Eras []Era
	// Validators are the members that vote, in the order of Committee.
	Validators []Member
	Committee  *vote.Committee
	Requests   *request.Verifier
	// ValidatorsDigest covers all that checking a certificate takes: each seat's keys
	// and cluster. Epochs that differ only in other things have the same one.
	ValidatorsDigest sig.Hash

	accounts map[sig.PublicKey]*Account
}

// FirstEpoch returns epoch 0 of the chain. For a successor genesis, that is of its oldest predecessor.
func (g *Genesis) FirstEpoch(checker *sig.Checker) *Epoch {
	eras := g.eras()
	return newEpoch(eras, 0, eras[0].Founders, checker, vote.Real)
}

// FoundingEpoch returns the first epoch under this genesis itself.
func (g *Genesis) FoundingEpoch(checker *sig.Checker) *Epoch {
	eras := g.eras()
	own := eras[len(eras)-1]
	return newEpoch(eras, own.FirstEpoch, own.Founders, checker, vote.Real)
}

// Numbered returns another epoch of the same chain.
func (e *Epoch) Numbered(number uint64, roster Roster) *Epoch {
	return newEpoch(e.Eras, number, roster, e.Committee.Checker, e.Committee.Schemes)
}

func newEpoch(eras []Era, number uint64, roster Roster, checker *sig.Checker, schemes vote.Schemes) *Epoch {
	e := &Epoch{Roster: roster, Eras: eras, Number: number, Validators: roster.Voters(), accounts: map[sig.PublicKey]*Account{}}
	network := e.Era().Network
	e.Network = network
	e.Committee = &vote.Committee{Network: network, Epoch: number, Clusters: roster.Clusters(), Checker: checker, Schemes: schemes}
	e.Committee.Aggregates = roster.traits().aggregates || roster.Protocol == Regional && roster.AggregateShares
	if end := e.Era().End; end != nil {
		for _, block := range end.Decreed {
			e.Committee.Decreed = append(e.Committee.Decreed, block.Hash)
		}
	}
	if roster.Concurrent() {
		e.Committee.Instances = min(cmp.Or(roster.traits().instances, roster.Instances, maxMembers), len(e.Validators))
	}
	for _, m := range e.Validators {
		e.Committee.Keys, e.Committee.BLSKeys = append(e.Committee.Keys, m.ValidatorKey), append(e.Committee.BLSKeys, m.BLS)
	}
	e.ValidatorsDigest = validatorsDigest(e.Committee)
	// A member holds the whole ledger anyway, so its account may do everything.
	for _, m := range e.Members {
		e.accounts[m.AccountKey] = &Account{Name: m.Name, Key: m.AccountKey, Write: []string{""}}
	}
	for i, a := range e.Accounts {
		e.accounts[a.Key] = &e.Accounts[i]
	}
	known := func(key sig.PublicKey) bool { return e.accounts[key] != nil }
	e.Requests = &request.Verifier{Network: network, Known: known, Checker: checker}
	return e
}

func validatorsDigest(committee *vote.Committee) sig.Hash {
	var w codec.Writer
	for seat := range committee.N() {
		w.Raw(committee.Keys[seat][:])
		w.Raw(committee.BLSKeys[seat].Key[:])
		w.Uint(uint64(committee.ClusterOf(seat)))
	}
	return sig.Sum("quorate/2/validators", w.Data())
}

// WithoutAggregates returns a copy that refuses aggregated certificates.
func (e *Epoch) WithoutAggregates() *Epoch {
	epoch, committee := *e, *e.Committee
	epoch.Committee, committee.Aggregates = &committee, false
	return &epoch
}

// Account returns the account with the key, or nil.
func (e *Epoch) Account(key sig.PublicKey) *Account { return e.accounts[key] }

// Seat returns a member's index among the validators, or -1.
func (e *Epoch) Seat(id peer.ID) int {
	return slices.IndexFunc(e.Validators, func(m Member) bool { return m.PeerID == id })
}

// ClusterFor returns the cluster that serves a region: its own, or else the first.
func (e *Epoch) ClusterFor(region string) uint16 {
	return e.Committee.ClusterOf(slices.IndexFunc(e.Validators, func(m Member) bool { return m.Region == region }))
}

// Serves reports whether a member is a validator of the cluster for a region.
func (e *Epoch) Serves(id peer.ID, region string) bool {
	return e.Committee.Cluster(e.ClusterFor(region)).Has(e.Seat(id))
}

// MaySee reports whether an account may see the requests of another, with their results.
func (e *Epoch) MaySee(asker, signer sig.PublicKey) bool {
	account := e.Account(asker)
	return asker == signer || account != nil && account.MayRead("")
}

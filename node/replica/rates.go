package replica

import (
	"time"

	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/membership"
)

// rateBurst is how far an account may run ahead of its rate.
const rateBurst = time.Second

// rates has, for each account with a rate limit, the time by which that rate covers all of its
// transactions so far. Every node counts every request, so the limit holds however an account
// spreads its load.
type rates map[sig.PublicKey]time.Time

// exceeded reports whether an account must wait. A large request is accepted at once, and the
// account then waits until its rate has covered it.
func (r rates) exceeded(now time.Time, account sig.PublicKey) bool {
	return r[account].Sub(now) > rateBurst
}

// count takes transactions of an account, which is nil if it has been removed.
func (r rates) count(now time.Time, account *membership.Account, txns int) {
	if account == nil || account.Rate <= 0 {
		return
	}
	coveredAt := r[account.Key]
	if coveredAt.Before(now) {
		coveredAt = now
	}
	takes := time.Duration(txns) * time.Second / time.Duration(account.Rate)
	r[account.Key] = coveredAt.Add(takes)
}

// carriedOver returns the counts of the accounts whose rate is the same in the next epoch.
func (r rates) carriedOver(from, to *membership.Epoch) rates {
	kept := rates{}
	for key, coveredAt := range r {
		before, after := from.Account(key), to.Account(key)
		if before != nil && after != nil && before.Rate == after.Rate {
			kept[key] = coveredAt
		}
	}
	return kept
}

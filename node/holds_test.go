package node

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/membership/fixture"
)

func TestHowLongAStateIsHeld(t *testing.T) {
	for name, c := range map[string]struct{ usedEvery, goneAfter time.Duration }{
		"one that is not used":   {holdIdleTime + time.Second, holdIdleTime},
		"one that is used often": {holdIdleTime - time.Second, holdLifetime},
	} {
		// The clock in here is simulated, so sleeping takes no time.
		synctest.Test(t, func(t *testing.T) {
			var open holds
			key, began := holdKey{number: 1}, time.Now()
			fixture.Must(t, open.add(key, new(ledger.Held)))
			for time.Since(began) < 2*holdLifetime {
				time.Sleep(c.usedEvery)
				age, kept := time.Since(began), open.use(key) != nil
				if kept != (age < c.goneAfter) {
					t.Fatalf("%s: after %v, kept is %v", name, age, kept)
				}
			}
		})
	}
}

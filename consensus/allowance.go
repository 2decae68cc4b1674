package consensus

import "time"

// Allowance limits the bytes that one peer can make a validator send, since a
// small question can have a large answer.
type Allowance struct {
	// paid is when the bytes spent so far will have been earned.
	paid time.Time
}

const (
	bytesPerSecond = 64 << 20
	burst          = 250 * time.Millisecond
)

// Ready returns the time from which the peer may be answered again.
func (a *Allowance) Ready() time.Time { return a.paid.Add(-burst) }

// Allows reports whether the peer may be answered now.
func (a *Allowance) Allows(now time.Time) bool { return !now.Before(a.Ready()) }

// Spend counts an answer.
func (a *Allowance) Spend(now time.Time, bytes int) {
	if a.paid.Before(now) {
		a.paid = now
	}
	a.paid = a.paid.Add(time.Duration(bytes) * time.Second / bytesPerSecond)
}

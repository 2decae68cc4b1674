// Package queueing tells delay that comes from load from delay that comes from
// distance. Under load, waiting for a larger batch saves work and costs little. Over
// distance it would only add to the delay.
package queueing

import "time"

// most bounds one sample, so that an outage is soon forgotten.
const most = 200 * time.Millisecond

// Gauge follows the time that something takes. The zero value is ready.
type Gauge struct{ least, excess time.Duration }

// Observe takes one sample.
func (g *Gauge) Observe(took time.Duration) {
	took = max(took, 1)
	if g.least == 0 || took < g.least {
		g.least = took
	}
	g.excess += (min(took-g.least, most) - g.excess) / 4
}

// Delay is how much longer it has taken of late than at its fastest.
func (g *Gauge) Delay() time.Duration { return g.excess }

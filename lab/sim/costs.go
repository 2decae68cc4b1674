package sim

import (
	"time"

	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
)

// Costs are what work takes on one core.
type Costs struct {
	Sign, Verify       time.Duration
	BLSSign, BLSVerify time.Duration
	Fsync              time.Duration
	// A frame costs Frame to send, as much to receive, and Dispatch on the replica's loop.
	Frame, Dispatch time.Duration
	// Op is for executing one operation.
	Op time.Duration
}

// OurCosts are those of a Quorate node on an AMD EPYC machine. docs/experiments.md says where each
// figure comes from.
var OurCosts = Costs{
	Sign: 11 * time.Microsecond, Verify: 28 * time.Microsecond,
	BLSSign: 400 * time.Microsecond, BLSVerify: 2800 * time.Microsecond,
	Fsync: 200 * time.Microsecond,
	Frame: 10 * time.Microsecond, Dispatch: time.Microsecond,
	Op: 1500 * time.Nanosecond,
}

const (
	// Input waits this long for each member, and then shares a turn of the loop.
	turnCost = 4 * time.Microsecond
	// kiloCost is for each kB that is sent, received or logged.
	kiloCost = 2 * time.Microsecond
)

func (c Costs) handling(bytes int) time.Duration { return c.Frame + kiloCost*time.Duration(bytes)/1000 }

// checks is what a frame or a job has verified.
type checks struct {
	cost time.Duration
	// aggregates are among them. A machine does not pay for those that it remembers.
	aggregates []sig.BLSSignature
}

// metered is a scheme that adds what the real one would cost to the world's meter.
type metered struct {
	vote.Scheme
	w            *world
	sign, verify time.Duration
	// published has the digests of the votes that went to a whole cluster.
	published map[sig.Hash]bool
}

func (w *world) meteredSchemes(c Costs) vote.Schemes {
	return vote.Schemes{
		Listed:     metered{standIns.Listed, w, c.Sign, c.Verify, map[sig.Hash]bool{}},
		Aggregated: metered{standIns.Aggregated, w, c.BLSSign, c.BLSVerify, nil},
	}
}

func (s metered) Sign(key sig.PrivateKey, digest sig.Hash) sig.Signature {
	if s.w.stepping != nil {
		s.w.stepping.spend(s.sign)
	}
	return s.Scheme.Sign(key, digest)
}

// Verify charges nothing for a certificate whose votes the receiver has had one by one, since a
// node remembers the signatures that it has checked. Those of another cluster are new to it.
func (s metered) Verify(c *vote.Committee, cert *vote.Certificate, digest sig.Hash) bool {
	if s.w.publishing && s.published != nil {
		s.published[digest] = true
	}
	remembered := len(cert.Shares) > 1 && s.published[digest] && len(c.Clusters) == 1
	if !remembered {
		s.w.meter.cost += s.verify * time.Duration(max(1, len(cert.Shares)))
	}
	if cert.Aggregate != nil {
		s.w.meter.aggregates = append(s.w.meter.aggregates, cert.Aggregate.Sig)
	}
	return s.Scheme.Verify(c, cert, digest)
}

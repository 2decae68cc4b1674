package rpc

import (
	"errors"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/ledger"
)

// Call decides what the nodes' answers to one request prove. It is all that a client
// trusts, so the simulator's clients use it too. It is not safe for concurrent use.
type Call struct {
	lineage *ledger.Lineage
	// firstEpoch is the latest that was known when the call began. Those before it had
	// ended by then, so their keys can prove nothing about this request.
	firstEpoch uint64
	collector  *ledger.Collector
	refusals   map[peer.ID]Reason
}

// NewCall begins a call. The lineage may grow while it lasts.
func NewCall(req *request.Request, lineage *ledger.Lineage) *Call {
	return &Call{lineage: lineage, firstEpoch: lineage.Latest().Number, collector: ledger.NewCollector(req)}
}

// OnAnswer returns the outcome once that is proven, and an error for an answer that no
// honest node gives. Only the cluster that serves the client's region counts, so that
// a faulty region cannot deceive the clients of the others.
func (c *Call) OnAnswer(region string, from peer.ID, m Answer) (*ledger.Proven, error) {
	epoch := c.lineage.At(m.Epoch)
	if epoch == nil || m.Vote.Signer != epoch.Seat(from) {
		return nil, errors.New("the answer is in another node's name")
	}
	if m.Epoch < c.firstEpoch || !epoch.Serves(from, region) {
		return nil, nil // an honest node may be behind, or have moved
	}
	return c.collector.Add(epoch.Committee, m.Outcome, m.Vote)
}

// OnRefusal reports whether a quorum of that cluster has now found the
// request's expiry wrong in the same way. A full pool or a rate limit is only a reason
// to try again.
func (c *Call) OnRefusal(region string, from peer.ID, m Refusal) (final bool) {
	if m.Reason != Expired && m.Reason != TooFarAhead {
		return false
	}
	if c.refusals == nil {
		c.refusals = map[peer.ID]Reason{}
	}
	c.refusals[from] = m.Reason
	epoch := c.lineage.Latest()
	cluster := epoch.Committee.Cluster(epoch.ClusterFor(region))
	agreeing := 0
	for _, seat := range cluster {
		if c.refusals[epoch.Validators[seat].PeerID] == m.Reason {
			agreeing++
		}
	}
	return agreeing >= cluster.Quorum()
}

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
	retryable  bool
	// otherContent has the validators whose seals are for other transactions under the request's id.
	otherContent map[peer.ID]bool
}

// ErrKeyReused means that the id of an idempotency key has executed with other content.
var ErrKeyReused = errors.New("this idempotency key was used for a different call")

// NewCall begins a call. The lineage may grow while it lasts.
func NewCall(req *request.Request, lineage *ledger.Lineage) *Call {
	return &Call{
		lineage: lineage, firstEpoch: lineage.Latest().Number, collector: ledger.NewCollector(req),
		retryable: req.Flags&request.Retryable != 0,
	}
}

// OnAnswer returns the outcome once that is proven, or ErrKeyReused once a quorum has said so. Any other
// error is for an answer that no honest node gives. Only the cluster that serves the client's region counts, so that
// a faulty region cannot deceive the clients of the others.
func (c *Call) OnAnswer(region string, from peer.ID, m Answer) (*ledger.Proven, error) {
	epoch := c.lineage.At(m.Epoch)
	if epoch == nil || m.Vote.Signer != epoch.Seat(from) {
		return nil, errors.New("the answer is in another node's name")
	}
	if m.Epoch < c.firstEpoch || !epoch.Serves(from, region) {
		return nil, nil // an honest node may be behind, or have moved
	}
	proven, err := c.collector.Add(epoch.Committee, m.Outcome, m.Vote)
	if c.retryable && errors.Is(err, ledger.ErrOtherContent) {
		return nil, c.noteOtherContent(region, from)
	}
	return proven, err
}

// noteOtherContent counts only a validator's own word. Its seal alone does not show that its block has this id.
func (c *Call) noteOtherContent(region string, from peer.ID) error {
	if c.otherContent == nil {
		c.otherContent = map[peer.ID]bool{}
	}
	c.otherContent[from] = true
	if c.isQuorum(region, func(validator peer.ID) bool { return c.otherContent[validator] }) {
		return ErrKeyReused
	}
	return nil
}

// OnRelayed takes a seal that one validator has gathered from another. It may be a liar's, which is not
// the fault of the one that passed it on.
func (c *Call) OnRelayed(region string, m Answer) *ledger.Proven {
	epoch := c.lineage.At(m.Epoch)
	if epoch == nil || m.Epoch < c.firstEpoch || m.Vote.Signer >= len(epoch.Validators) || !epoch.Serves(epoch.Validators[m.Vote.Signer].PeerID, region) {
		return nil
	}
	proven, _ := c.collector.Add(epoch.Committee, m.Outcome, m.Vote)
	return proven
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
	return c.isQuorum(region, func(validator peer.ID) bool { return c.refusals[validator] == m.Reason })
}

func (c *Call) isQuorum(region string, agrees func(validator peer.ID) bool) bool {
	epoch := c.lineage.Latest()
	cluster := epoch.Committee.Cluster(epoch.ClusterFor(region))
	agreeing := 0
	for _, seat := range cluster {
		if agrees(epoch.Validators[seat].PeerID) {
			agreeing++
		}
	}
	return agreeing >= cluster.Quorum()
}

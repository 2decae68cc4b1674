package ledger

import (
	"errors"
	"slices"

	"github.com/quorate-net/quorate/internal/merkle"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/vote"
)

// Proven is a request with its final outcome.
type Proven struct {
	Outcome
	req   *request.Request
	tree  merkle.Tree
	cert  vote.Certificate
	epoch uint64
}

// Result returns the result of the request's transaction at index.
func (p *Proven) Result(index int) Result { return p.Results[index] }

// Signed returns the request.
func (p *Proven) Signed() *request.Request { return p.req }

// Receipt returns the receipt of the request's transaction at index. The lineage must
// reach the epoch of its signers.
func (p *Proven) Receipt(index int, lineage *Lineage) *Receipt {
	r := &Receipt{
		Request: p.req.ID, Account: p.req.Account, Index: index, Txn: p.req.Txns[index], Result: p.Results[index],
		TxnPath: p.tree.Path(index), RequestPath: p.Path, Header: p.Header, Epoch: p.epoch, Cert: p.cert,
	}
	r.Handovers = r.handoversFrom(lineage)
	return r
}

// Collector gathers validators' answers to one request until they prove an
// outcome: n−f check-commits of one view are a proof-of-execution, as are the
// responses of all n, and n−f seals are a proof-of-commit.
type Collector struct {
	req *request.Request
	// Votes never combine across epochs.
	tallies map[tallyKey]*vote.Tally
	// tree is that of the last results, which the next answer mostly repeats.
	results []Result
	tree    merkle.Tree
}

type tallyKey struct {
	epoch uint64
	kind  vote.Kind
}

// NewCollector starts collecting for req.
func NewCollector(req *request.Request) *Collector {
	return &Collector{req: req, tallies: map[tallyKey]*vote.Tally{}}
}

// ErrOtherContent means that an answer's block does not have the request's transactions with the results given.
var ErrOtherContent = errors.New("the answer's results are not in its block")

// Add takes one validator's answer. It returns the outcome once that is
// proven, and an error for an answer that no honest validator gives.
func (c *Collector) Add(committee *vote.Committee, o Outcome, v vote.Vote) (*Proven, error) {
	if err := checkAnswerVote(v.Statement, committee.Epoch, o.Header); err != nil {
		return nil, err
	}
	if len(o.Results) != len(c.req.Txns) {
		return nil, ErrOtherContent
	}
	if !slices.EqualFunc(c.results, o.Results, Result.Equal) {
		c.results, c.tree = o.Results, txnTree(c.req.Txns, o.Results)
	}
	tree := c.tree
	if o.Path.Root(requestLeaf(c.req.ID, c.req.Account, tree.Root())) != o.Header.Results {
		return nil, ErrOtherContent
	}
	if err := committee.VerifyVote(v); err != nil {
		return nil, err
	}
	key := tallyKey{committee.Epoch, v.Kind}
	if c.tallies[key] == nil {
		c.tallies[key] = new(vote.Tally)
	}
	tally := c.tallies[key]
	tally.Add(v)
	cert := tally.Certificate(v.Statement, committee.Threshold(v.Statement))
	if cert == nil {
		return nil, nil
	}
	return &Proven{Outcome: o, req: c.req, tree: tree, cert: *cert, epoch: committee.Epoch}, nil
}

package ledger

import (
	"errors"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/merkle"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
)

// Receipt proves that an account's transaction gave a result, for good.
type Receipt struct {
	Request sig.Hash
	Account sig.PublicKey
	// Index is the transaction's place in its request.
	Index       int
	Txn         []byte
	Result      Result
	TxnPath     merkle.Path
	RequestPath merkle.Path
	Header      Header
	Cert        vote.Certificate
}

// Verify checks the receipt against the validators of its epoch.
func (r *Receipt) Verify(committee *vote.Committee) error {
	txnRoot := r.TxnPath.Root(txnLeaf(new(codec.Writer), r.Index, r.Txn, r.Result))
	if r.RequestPath.Root(requestLeaf(r.Request, r.Account, txnRoot)) != r.Header.Results {
		return errors.New("the block does not hold this transaction with this result")
	}
	return Proof{Cert: r.Cert}.Verify(committee, r.Header.Hash())
}

// Proven is a request with its final outcome.
type Proven struct {
	Outcome
	req  *request.Request
	tree merkle.Tree
	cert vote.Certificate
}

// Result returns the result of the request's transaction at index.
func (p *Proven) Result(index int) Result { return p.Results[index] }

// Receipt returns the receipt of the request's transaction at index.
func (p *Proven) Receipt(index int) *Receipt {
	return &Receipt{
		Request: p.req.ID, Account: p.req.Account, Index: index, Txn: p.req.Txns[index], Result: p.Results[index],
		TxnPath: p.tree.Path(index), RequestPath: p.Path, Header: p.Header, Cert: p.cert,
	}
}

// Collector gathers validators' answers to one request until they prove an
// outcome: n−f check-commits of one view are a proof-of-execution, and f+1
// seals are a proof-of-commit.
type Collector struct {
	req                 *request.Request
	checkCommits, seals vote.Tally
}

// NewCollector starts collecting for req.
func NewCollector(req *request.Request) *Collector { return &Collector{req: req} }

// Add takes one validator's answer. It returns the outcome once that is
// proven, and an error for an answer that no honest validator gives.
func (c *Collector) Add(committee *vote.Committee, o Outcome, v vote.Vote) (*Proven, error) {
	tally := &c.checkCommits
	if v.Kind == vote.Seal {
		tally = &c.seals
	} else if v.Kind != vote.CheckCommit {
		return nil, errors.New("the answer carries the wrong kind of vote")
	}
	if v.Digest != o.Header.Hash() || len(o.Results) != len(c.req.Txns) {
		return nil, errors.New("the answer does not match its vote or the request")
	}
	tree := txnTree(c.req.Txns, o.Results)
	if o.Path.Root(requestLeaf(c.req.ID, c.req.Account, tree.Root())) != o.Header.Results {
		return nil, errors.New("the answer's results are not in its block")
	}
	if err := committee.VerifyVote(v); err != nil {
		return nil, err
	}
	tally.Add(v)
	cert := tally.Certificate(v.Statement, committee.Threshold(v.Kind))
	if cert == nil {
		return nil, nil
	}
	return &Proven{Outcome: o, req: c.req, tree: tree, cert: *cert}, nil
}

package ledger

import (
	"cmp"
	"crypto/sha256"
	"hash"
	"strings"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/merkle"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/ledger/store"
	"github.com/quorate-net/quorate/membership"
)

// The failures that the ledger itself gives a transaction.
const (
	// CodeTooLarge: the request went over its limit of work or of result bytes.
	CodeTooLarge = "too_large"
	// CodeForbidden: the account has no right to the key in the result's data.
	CodeForbidden = "forbidden"
	// CodeRefused: a governance action is not allowed. The reason is left out, as
	// its wording would be hashed; membership.Agenda.Act gives it.
	CodeRefused = "refused"
	// CodePanic: the application panicked.
	CodePanic = "application_panic"
)

const (
	// MaxResultBytes bounds the results of one request.
	MaxResultBytes = 4 << 20
	maxCode        = 64
)

// Fate is what became of a request in a batch.
type Fate uint8

// The fates of a request.
const (
	// Executed: it ran here.
	Executed Fate = iota
	// Repeated: it ran before, and that result stands.
	Repeated
	// Expired: it can never run.
	Expired
	// Deferred: the block had used up its work or ended its epoch, and it must be
	// proposed again.
	Deferred
)

func (f Fate) String() string { return [...]string{"executed", "repeated", "expired", "deferred"}[f] }

// Block is an executed batch.
type Block struct {
	Tip
	Requests *request.Batch
	// Fates has one entry for each request of the batch.
	Fates []Fate
	// Records has one entry for each request that was executed.
	Records []*Record
	// Checkpoint says that a member asked for a snapshot at this block.
	Checkpoint bool
	// View is that of the batch's certificate, if the block may still be rolled back.
	View uint64

	next    *membership.Roster
	tree    resultTree
	layer   store.Layer
	changes pager
	// sortedState is the application's part of the layer, once a later block has scanned.
	sortedState store.Sorted
}

// Outcome returns the proof that one of the block's records belongs to it.
func (b *Block) Outcome(record *Record) Outcome {
	return Outcome{Header: b.Header, Request: record.ID, Results: record.Results, Path: b.tree.path(record.leaf)}
}

// execution turns one batch into a block.
type execution struct {
	app     Application
	epoch   *membership.Epoch
	block   *Block
	view    *overlay
	state   txnState
	writes  hash.Hash
	scratch codec.Writer
	// What the block has used so far.
	work, resultBytes int
}

func (e *execution) run() error {
	b := e.block
	e.state = txnState{reader: StateReader{from: e.view}, header: &b.Header, rules: e.epoch.Rules(), layer: b.layer, view: e.view}
	e.writes = sha256.New()
	e.writes.Write([]byte("quorate/1/writes\x00"))
	var leaves []sig.Hash
	for _, req := range b.Requests.Requests {
		fate, err := e.fate(req)
		if err != nil {
			return err
		}
		b.Fates = append(b.Fates, fate)
		if fate != Executed {
			continue
		}
		record := e.runRequest(req)
		if err := e.state.reader.Err(); err != nil {
			return err
		}
		record.leaf = len(leaves)
		leaves = append(leaves, requestLeaf(req.ID, req.Account, record.txnRoot))
		b.Records = append(b.Records, record)
		b.layer[recordKey(req.ID)] = codec.Encode(record)
	}
	b.changes.close()
	b.tree = resultTree{requests: merkle.New(leaves)}
	if e.epoch.Rules().BlocksNameValidators {
		b.tree.validators = e.epoch.ValidatorsDigest
	}
	b.Results = b.tree.root()
	e.writes.Sum(b.Writes[:0])
	b.Hash = b.Header.Hash()
	return nil
}

// fate decides whether a request executes. Its record is kept until ledger time has passed its
// expiry, and ledger time never goes back. So at any time either the record or the expiry refuses
// a second execution, however often a client or a faulty primary repeats the request.
func (e *execution) fate(req *request.Request) (Fate, error) {
	record, found, err := load(e.view, recordKey(req.ID), readRecord)
	switch {
	case err != nil:
		return 0, err
	case found && record.Until >= e.block.Time:
		return Repeated, nil
	case req.Expiry < e.block.Time:
		return Expired, nil
	case e.work >= maxWork || e.resultBytes >= MaxResultBytes || e.block.EndsEpoch():
		return Deferred, nil
	}
	return Executed, nil
}

func (e *execution) runRequest(req *request.Request) *Record {
	record := &Record{
		ID:      req.ID,
		Account: req.Account,
		Session: req.Nonce.Session(),
		Height:  e.block.Height,
		Until:   req.Remembered(),
		Results: make([]Result, len(req.Txns)),
	}
	s := &e.state
	// An account that has been removed has no rights.
	s.account = cmp.Or(e.epoch.Account(req.Account), &membership.Account{})
	s.work = 0
	resultBytes := 0
	for i, txn := range req.Txns {
		// An empty transaction does nothing but take a place in the order.
		if len(txn) == 0 {
			continue
		}
		result := e.runTxn(req, txn)
		if s.work > maxWork || resultBytes+len(result.Data) > MaxResultBytes {
			result = Result{Code: CodeTooLarge}
		}
		if result.Code == "" {
			e.keepWrites()
		} else {
			result.Code = result.Code[:min(len(result.Code), maxCode)]
			s.undo()
		}
		resultBytes += len(result.Data)
		record.Results[i] = result
	}
	e.work += s.work
	e.resultBytes += resultBytes
	record.txnRoot = txnTree(req.Txns, record.Results).Root()
	return record
}

func (e *execution) runTxn(req *request.Request, txn []byte) Result {
	if req.Flags&request.Governance != 0 {
		return e.govern(req.Account, txn)
	}
	e.state.forbidden = nil
	result := callApplication(e.app, &e.state, txn)
	if key := e.state.forbidden; key != nil {
		return Result{Code: CodeForbidden, Data: []byte(*key)}
	}
	return result
}

func (e *execution) keepWrites() {
	s, b := &e.state, e.block
	if len(s.writes) == 0 {
		return
	}
	version := s.Version()
	for _, w := range s.lastWrites() {
		if strings.HasPrefix(w.key, sidePrefix) {
			e.hashUnversioned(w.key, w.value)
			continue
		}
		b.Version = version
		e.writes.Write(b.changes.add(Change{
			Key: w.key[len(statePrefix):], Version: b.Version, Height: b.Height, Time: b.Time,
			Account: s.account.Name, Deleted: w.value == nil, Value: w.value, Meta: w.meta,
		}))
	}
	s.writes = s.writes[:0]
}

// hashUnversioned adds a write to the block's digest. Version 0 tells it apart from a change to a key.
func (e *execution) hashUnversioned(name string, value []byte) {
	e.scratch.Reset()
	e.scratch.Text(name)
	e.scratch.Uint(0)
	e.scratch.Bytes(value)
	e.writes.Write(e.scratch.Data())
}

// callApplication keeps a transaction that crashes the application from taking down every
// node, again at each restart.
func callApplication(app Application, state State, txn []byte) (result Result) {
	defer func() {
		if recover() != nil {
			result = Result{Code: CodePanic}
		}
	}()
	return app.Execute(state, txn)
}

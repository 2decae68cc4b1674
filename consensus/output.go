package consensus

import (
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/vote"
)

// Destinations besides a single validator's index.
const (
	// Self delivers a message back to the engine. That is how a validator counts
	// its own vote only once the vote is on disk.
	Self = -1 - iota
	// Everyone sends to each other validator of the cluster, over its stream.
	Everyone
	// Topic publishes a small vote to the same.
	Topic
	// AllClusters sends to each other validator of the epoch.
	AllClusters
)

// Send is an outgoing message.
type Send struct {
	To      int
	Message Message
	// Fresh says that the receiver cannot have the message's batch yet.
	Fresh bool
}

// Decision is something that the replica must do to the ledger.
type Decision interface{ decision() }

// Speculate executes a batch as the next block. It may be rolled back.
type Speculate struct {
	Round    uint64
	Instance uint16
	Batch    *request.Batch
	// View is that of the batch's certificate, where a later view could replace the batch.
	View uint64
}

// Rollback undoes the speculation from a round on.
type Rollback struct{ Round uint64 }

// Inform sends waiting clients their results in the block that the vote signs.
type Inform struct{ Vote vote.Vote }

// Commit makes the speculation final up to the block that the certificate signs.
type Commit struct{ Cert vote.Certificate }

func (Speculate) decision() {}
func (Rollback) decision()  {}
func (Inform) decision()    {}
func (Commit) decision()    {}

// Evidence is two votes by which one validator contradicts itself.
type Evidence struct{ First, Second vote.Vote }

// Mark names a rare path. Marks are counted, so that tests can show that they
// reached it.
type Mark string

// The marks that several protocols share.
const (
	MarkViewChange Mark = "view-change"
	MarkRepropose  Mark = "re-proposal"
	MarkRollback   Mark = "rollback"
	MarkFetch      Mark = "batch-fetch"
	MarkNoOp       Mark = "no-op"
	MarkViewJump   Mark = "view-jump"
	MarkStop       Mark = "stop"
	MarkBadShare   Mark = "bad-share"
	MarkRecovery   Mark = "recovery-certificate"
	MarkLeap       Mark = "leap"
)

// Job is work that is too slow for the engine's loop. It runs elsewhere and must
// not touch the engine. What it returns is then called on the loop, before a Step.
type Job func() (finish func())

// Output collects an engine's effects. The replica makes the records durable
// before any message or inform leaves.
type Output struct {
	Records [][]byte
	// Sync says that some record must be durable before the sends.
	Sync      bool
	Sends     []Send
	Decisions []Decision
	Evidence  []Evidence
	Marks     []Mark
	Jobs      []Job
}

// Persist adds a record that must be durable before anything else is sent.
func (o *Output) Persist(record []byte) {
	o.Note(record)
	o.Sync = true
}

// Note adds a record that only has to be durable before later records are.
func (o *Output) Note(record []byte) { o.Records = append(o.Records, record) }

// Send adds a message for a validator, Self, Everyone or Topic. A large batch in it is
// only offered, and follows if the receiver asks for it.
func (o *Output) Send(to int, m Message) { o.Sends = append(o.Sends, Send{To: to, Message: m}) }

// Push is Send for a batch that the receiver cannot have yet. It goes at once.
func (o *Output) Push(to int, m Message) {
	o.Sends = append(o.Sends, Send{To: to, Message: m, Fresh: true})
}

// Decide adds a decision.
func (o *Output) Decide(d Decision) { o.Decisions = append(o.Decisions, d) }

// Mark notes that a rare path was taken.
func (o *Output) Mark(m Mark) { o.Marks = append(o.Marks, m) }

// Count adds a vote to a tally, and keeps any contradiction as evidence. It returns the
// certificate if this is the vote that completes the quorum, and otherwise nil.
func (o *Output) Count(t *vote.Tally, v vote.Vote, quorum int) *vote.Certificate {
	kept, conflict := t.Add(v)
	if conflict != nil {
		o.Evidence = append(o.Evidence, Evidence{*conflict, v})
	}
	if !kept || t.Count(v.Statement) != quorum {
		return nil
	}
	return t.Certificate(v.Statement, quorum)
}

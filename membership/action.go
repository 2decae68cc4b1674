package membership

import (
	"time"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/sig"
)

// How long a proposal stays open.
const (
	DefaultOpen = 7 * 24 * time.Hour
	MaxOpen     = 90 * 24 * time.Hour
)

// Verb says what an action does.
type Verb uint8

// The verbs, with the fields of Action that each uses.
const (
	// Look reads the Agenda and the roster. Any account may.
	Look Verb = iota + 1
	// Propose opens or approves a proposal: Change and Open.
	Propose
	// Approve approves an open proposal: ID.
	Approve
	// Ready says that a member has caught up, and starts an epoch in which it
	// votes: Number.
	Ready
	// Checkpoint asks all members for a snapshot at this block.
	Checkpoint
	// Withdraw takes back the validator's approval of an open proposal: ID.
	Withdraw
)

// Action is a governance transaction.
type Action struct {
	Verb   Verb
	Change Change
	Open   time.Duration
	ID     sig.Hash
	Number uint64
}

// Encode writes the action.
func (a Action) Encode(w *codec.Writer) {
	w.Byte(byte(a.Verb))
	switch a.Verb {
	case Propose:
		a.Change.Encode(w)
		w.Uint(uint64(a.Open.Milliseconds()))
	case Approve, Withdraw:
		a.ID.Encode(w)
	case Ready:
		w.Uint(a.Number)
	}
}

// ReadAction reads an action.
func ReadAction(r *codec.Reader) Action {
	a := Action{Verb: Verb(r.Byte())}
	switch a.Verb {
	case Look, Checkpoint:
	case Propose:
		a.Change, a.Open = readChange(r), time.Duration(r.Int(int(MaxOpen.Milliseconds())))*time.Millisecond
	case Approve, Withdraw:
		a.ID = sig.ReadHash(r)
	case Ready:
		a.Number = r.Uint()
	default:
		r.Fail("unknown governance action")
	}
	return a
}

// Verdict is the result of a Propose, an Approve or a Withdraw.
type Verdict struct {
	State State
	// Approvals counts the validators that have approved, of those Needed.
	Approvals, Needed int
}

// State is how far a proposal has got.
type State uint8

// The states of a proposal.
const (
	Pending State = iota + 1
	Passed
	// InEffect: the change had been made before this action.
	InEffect
)

// Encode writes the verdict.
func (v Verdict) Encode(w *codec.Writer) {
	w.Byte(byte(v.State))
	w.Int(v.Approvals)
	w.Int(v.Needed)
}

// ReadVerdict reads a verdict.
func ReadVerdict(r *codec.Reader) Verdict {
	return Verdict{State(r.Byte()), r.Int(maxMembers), r.Int(maxMembers)}
}

// Overview is the result of a Look.
type Overview struct {
	Epoch  uint64
	Roster Roster
	Agenda Agenda
}

// Encode writes the overview.
func (o Overview) Encode(w *codec.Writer) {
	w.Uint(o.Epoch)
	o.Roster.Encode(w)
	o.Agenda.Encode(w)
}

// ReadOverview reads an overview.
func ReadOverview(r *codec.Reader) Overview { return Overview{r.Uint(), ReadRoster(r), ReadAgenda(r)} }

func (a Action) String() string {
	switch a.Verb {
	case Propose:
		return "propose to " + a.Change.String()
	case Approve:
		return "approve " + a.ID.String()[:ShortID]
	case Withdraw:
		return "withdraw from " + a.ID.String()[:ShortID]
	case Ready:
		return "ask to vote"
	case Checkpoint:
		return "ask for a snapshot"
	}
	return "read the members and proposals"
}

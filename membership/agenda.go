package membership

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/sig"
)

const (
	// Each validator may have its share of maxOpen proposals open, and at least one.
	maxOpen    = 256
	keptPassed = 64
	// Rest is how long a member waits between two Readys, and the network between
	// two Checkpoints. Both make work for everyone.
	Rest = 30 * time.Second
)

// Proposal is a change that awaits approval, or has had it.
type Proposal struct {
	Change Change
	// Approvals are the validators' names, the proposer's first.
	Approvals []string
	// Until is when it expires, or when it passed, in ledger time.
	Until int64
}

// Agenda is the state of governance, which lives on the ledger.
type Agenda struct {
	Open []Proposal
	// Passed holds the latest, oldest first.
	Passed         []Proposal
	LastCheckpoint int64
}

// Effect is what an action does besides changing the agenda.
type Effect struct {
	Verdict Verdict
	// Next is the roster of the next epoch, if the action ends this one.
	Next       *Roster
	Checkpoint bool
}

// Needed is the approvals that pass a proposal: more than two thirds.
func (r *Roster) Needed() int { return 2*len(r.Voters())/3 + 1 }

// Act applies an account's action at a ledger time. After an error the agenda
// must be discarded.
func (g *Agenda) Act(r *Roster, account sig.PublicKey, now int64, a Action) (Effect, error) {
	g.Open = slices.DeleteFunc(g.Open, func(p Proposal) bool { return p.Until < now })
	actor := r.find(func(m *Member) bool { return m.AccountKey == account })
	switch {
	case a.Verb == Look:
		return Effect{}, nil
	case actor == nil || actor.Role != Validator && a.Verb != Ready && a.Verb != Checkpoint:
		return Effect{}, errors.New("only a validator may do this; pass --home with a validator's home")
	case a.Verb == Ready:
		return ready(r, actor.Name, now, a.Number)
	case a.Verb == Checkpoint:
		if now < g.LastCheckpoint+Rest.Milliseconds() {
			return Effect{}, errors.New("the last checkpoint is too recent")
		}
		g.LastCheckpoint = now
		return Effect{Checkpoint: true}, nil
	case a.Verb == Withdraw:
		return g.withdraw(r, actor.Name, a.ID)
	case a.Verb == Propose:
		return g.approve(r, actor.Name, now, Proposal{Change: a.Change, Until: now + a.Open.Milliseconds()})
	}
	if i := index(g.Open, a.ID); i >= 0 {
		return g.approve(r, actor.Name, now, g.Open[i])
	}
	if index(g.Passed, a.ID) >= 0 {
		return Effect{Verdict: Verdict{State: InEffect}}, nil
	}
	return Effect{}, errors.New("no such proposal is open; it may have expired")
}

func index(proposals []Proposal, id sig.Hash) int {
	return slices.IndexFunc(proposals, func(p Proposal) bool { return p.Change.ID() == id })
}

func ready(r *Roster, name string, now int64, number uint64) (Effect, error) {
	next := r.clone()
	m := next.Named(name)
	if m.Role == Observer || m.Role == Validator && m.Ready == number {
		return Effect{}, errors.New("nothing would change")
	}
	if m.Role == Validator && now < m.ReadyAt+Rest.Milliseconds() {
		return Effect{}, errors.New("its last request for an epoch is too recent")
	}
	m.Role, m.Ready, m.ReadyAt = Validator, number, now
	return Effect{Next: &next}, next.Validate()
}

// approve checks the change against the roster of today, not that of the day on
// which it was proposed.
func (g *Agenda) approve(r *Roster, name string, now int64, p Proposal) (Effect, error) {
	id := p.Change.ID()
	next, err := p.Change.Apply(r)
	if errors.Is(err, errInEffect) || errors.Is(err, errAbsent) && index(g.Passed, id) >= 0 {
		return Effect{Verdict: Verdict{State: InEffect}}, nil
	} else if err != nil {
		return Effect{}, err
	}
	i := index(g.Open, id)
	if i < 0 {
		own := slices.DeleteFunc(slices.Clone(g.Open), func(p Proposal) bool { return p.Approvals[0] != name })
		if share := max(1, maxOpen/len(r.Voters())); len(own) >= share || len(g.Open) >= 2*maxOpen {
			return Effect{}, fmt.Errorf("%s has too many open proposals; wait for some to pass or expire", name)
		}
		i, g.Open = len(g.Open), append(g.Open, p)
	}
	if open := &g.Open[i]; !slices.Contains(open.Approvals, name) {
		open.Approvals = append(open.Approvals, name)
	}
	verdict := Verdict{Pending, len(g.Open[i].Approvals), r.Needed()}
	if verdict.Approvals < verdict.Needed {
		return Effect{Verdict: verdict}, nil
	}
	g.pass(i, r, &next, now)
	verdict.State = Passed
	return Effect{Verdict: verdict, Next: &next}, nil
}

// pass also strikes the approvals of whoever is no longer a validator, or has
// had to replace its keys.
func (g *Agenda) pass(i int, old, next *Roster, now int64) {
	passed := g.Open[i]
	passed.Until = now
	g.Passed = append(g.Passed[max(0, len(g.Passed)+1-keptPassed):], passed)
	g.Open = slices.Delete(g.Open, i, i+1)
	for i := range g.Open {
		g.Open[i].Approvals = slices.DeleteFunc(g.Open[i].Approvals, func(name string) bool {
			m := next.Named(name)
			return m == nil || m.Role != Validator || m.AccountKey != old.Named(name).AccountKey
		})
	}
	g.Open = slices.DeleteFunc(g.Open, func(p Proposal) bool { return len(p.Approvals) == 0 })
}

// Encode writes the agenda.
func (g Agenda) Encode(w *codec.Writer) {
	for _, list := range [][]Proposal{g.Open, g.Passed} {
		codec.WriteList(w, list, func(p Proposal, w *codec.Writer) {
			p.Change.Encode(w)
			codec.WriteList(w, p.Approvals, codec.PutText)
			w.Uint(uint64(p.Until))
		})
	}
	w.Uint(uint64(g.LastCheckpoint))
}

// ReadAgenda reads an agenda.
func ReadAgenda(r *codec.Reader) Agenda {
	read := func(r *codec.Reader) Proposal {
		p := Proposal{readChange(r), codec.ReadList(r, maxMembers, func(r *codec.Reader) string { return r.Text(MaxName) }), int64(r.Uint())}
		if len(p.Approvals) == 0 {
			r.Fail("a proposal without a proposer")
		}
		return p
	}
	return Agenda{codec.ReadList(r, 2*maxOpen, read), codec.ReadList(r, keptPassed, read), int64(r.Uint())}
}

// withdraw takes back one validator's approval, and closes a proposal that has none left.
func (g *Agenda) withdraw(r *Roster, name string, id sig.Hash) (Effect, error) {
	i := index(g.Open, id)
	switch {
	case !r.Rules().Withdrawals:
		return Effect{}, errors.New("the network's rules know no withdrawal; let the proposal expire, or run quorate upgrade")
	case i < 0:
		return Effect{}, errors.New("it is not open; if it has passed, propose the opposite change")
	case !slices.Contains(g.Open[i].Approvals, name):
		return Effect{}, fmt.Errorf("%s has not approved it", name)
	}
	left := slices.DeleteFunc(g.Open[i].Approvals, func(approver string) bool { return approver == name })
	g.Open[i].Approvals = left
	if len(left) == 0 {
		g.Open = slices.Delete(g.Open, i, i+1)
	}
	return Effect{Verdict: Verdict{Pending, len(left), r.Needed()}}, nil
}

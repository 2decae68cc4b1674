package ledger

import (
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/membership"
)

const (
	// governCost is charged for an action, which reads and hashes the whole agenda.
	governCost = 1 << 20
	// pairingCost is charged for a BLS key, so that a block checks few proofs.
	pairingCost = 16 << 20
)

// govern executes a governance action.
func (e *execution) govern(account sig.PublicKey, txn []byte) Result {
	e.state.charge(governCost)
	action, err := codec.Decode(txn, membership.ReadAction)
	if err != nil {
		return Result{Code: CodeRefused}
	}
	if action.Change.Member.BLS != (sig.BLSKey{}) {
		e.state.charge(pairingCost)
	}
	agenda, _, err := load(e.view, agendaKey, membership.ReadAgenda)
	if err != nil {
		e.state.reader.err = err
		return Result{}
	}
	b := e.block
	effect, err := agenda.Act(&e.epoch.Roster, account, b.Time, action)
	if err != nil {
		return Result{Code: CodeRefused}
	}
	if action.Verb == membership.Look {
		return Result{Data: codec.Encode(membership.Overview{Epoch: b.Epoch, Roster: e.epoch.Roster, Agenda: agenda})}
	}
	b.layer[agendaKey] = codec.Encode(agenda)
	e.hashUnversioned("", b.layer[agendaKey])
	b.Checkpoint = b.Checkpoint || effect.Checkpoint
	if effect.Next != nil {
		// A snapshot is sealed by the epoch that it starts from, so none is taken here.
		b.next, b.Next, b.Checkpoint = effect.Next, effect.Next.Outline().Hash(), false
		b.layer[rosterKey] = codec.Encode(effect.Next)
	}
	return Result{Data: codec.Encode(effect.Verdict)}
}

// Package merge turns decided batches, from one ordered stream or several, into
// blocks with certificates. It serves the protocols that execute after they
// commit, so nothing here is ever rolled back.
//
// After each round a replica seals its blocks for the clients, and signs a
// checkpoint: the round, and the hash of the last block. A quorum of its cluster
// makes those blocks final in the ledger, and moves the streams' windows on.
//
// The block that ends an epoch needs a quorum of all validators instead. Those
// who leave are cut off at that point, so enough others must have executed it.
package merge

import (
	"maps"
	"slices"
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/internal/core"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
)

// Floors are the kinds of certificate that a merger makes.
var Floors = []vote.Kind{vote.Checkpoint, vote.Handover}

// Entry is one stream's batch in a round. An empty batch makes no block.
type Entry struct {
	Instance uint16
	Batch    *request.Batch
}

// Merger executes rounds and gathers their checkpoints.
type Merger struct {
	consensus.Config
	// source returns a round's entries in their order, once all are decided. Their
	// records must be in the output by then.
	source func(round uint64) (entries []Entry, ready bool)
	// Leap returns the last of the rounds without entries that start at this one.
	// They share one checkpoint, so every replica must get the same answer.
	Leap func(round uint64) uint64
	// Cast sends a new checkpoint vote to the other replicas. If it is nil, the vote goes to all.
	Cast func(checkpoint vote.Vote)
	// DefersNoOps leaves most rounds of no-ops to the checkpoint of a later round. It suits a
	// protocol whose no-ops are mostly followed by requests.
	DefersNoOps bool
	cluster     uint16

	// floor is the last round with a checkpoint that the ledger holds.
	floor    uint64
	floorTip sig.Hash
	highest  *vote.Certificate
	// stable is the last checkpoint passed here. After no-ops, only the vote log has it.
	stable *vote.Certificate
	// attested is the last checkpoint for which f+1 have voted.
	attested vote.Statement
	// executed is the last round handed to execution, and tip the last block.
	executed uint64
	tip      sig.Hash
	// open lists the executed rounds after the floor, but for those leapt over.
	open []uint64
	// partial is set while the ledger ends inside the round after the floor.
	partial *consensus.Committed
	ended   bool
	rounds  map[uint64]*round

	// sinceResend runs while a checkpoint is awaited.
	sinceResend consensus.Stopwatch
}

type round struct {
	// blocks is what executing the round has given so far.
	blocks []consensus.Executed
	// checkpoint is what this replica vouches for, once the round is executed. own is its vote for
	// that, which a deferred round gets only if no later checkpoint comes.
	checkpoint *vote.Statement
	own        *vote.Vote
	deferred   bool
	votes      vote.Tally
	cert       *vote.Certificate
}

// New returns a merger that goes on from the end of the ledger.
func New(cfg consensus.Config, source func(round uint64) ([]Entry, bool)) *Merger {
	m := &Merger{Config: cfg, source: source, cluster: cfg.Epoch.Committee.ClusterOf(cfg.Self), rounds: map[uint64]*round{}}
	m.Adopted(cfg.Committed, true)
	return m
}

// Floor is the last round that the ledger holds whole, and Highest proves it or
// a later one.
func (m *Merger) Floor() uint64 { return m.floor }

// Highest is the certificate of the highest known checkpoint, or nil.
func (m *Merger) Highest() *vote.Certificate { return m.highest }

// Behind reports whether a checkpoint is known that the ledger lacks.
func (m *Merger) Behind() bool { return m.highest != nil && m.highest.Round > m.floor }

// Overtaken reports whether an honest replica has executed a block that this one has not. Liars who
// keep their checkpoint votes from this replica can hide the certificate, but not that.
func (m *Merger) Overtaken() bool { return m.attested.Round > m.executed && m.attested.Digest != m.tip }

// Next is the round that execution waits for.
func (m *Merger) Next() uint64 { return m.executed + 1 }

// Ended reports whether the last block of the epoch is executed.
func (m *Merger) Ended() bool { return m.ended }

// Adopted implements consensus.Engine.
func (m *Merger) Adopted(c consensus.Committed, rolledBack bool) {
	m.Learn(c.Cert)
	var floor uint64
	var partial *consensus.Committed
	switch {
	case c.Cert == nil:
	case c.Cert.Digest == c.Hash:
		floor = c.Cert.Round
	default:
		// The checkpoint is for a later block, so the ledger ends inside a round.
		floor, partial = c.Round-1, &c
	}
	m.advance(max(floor, m.floor), c.Hash)

	ledgerIsAhead := m.executed < max(floor, c.Round)
	if rolledBack || ledgerIsAhead {
		m.executed, m.tip = m.floor, c.Hash
		m.partial, m.ended, m.open = partial, false, nil
		for _, r := range m.rounds {
			r.blocks, r.checkpoint, r.own = nil, nil, nil
		}
	}
}

func (m *Merger) advance(floor uint64, tip sig.Hash) {
	m.floor, m.floorTip, m.sinceResend = floor, tip, consensus.Stopwatch{}
	maps.DeleteFunc(m.rounds, func(number uint64, _ *round) bool { return number <= floor })
	for len(m.open) > 0 && m.open[0] <= floor {
		m.open = m.open[1:]
	}
}

// at returns a round of the window, or one leapt to, or nil.
func (m *Merger) at(number uint64) *round {
	if number <= m.floor || number > m.floor+core.Window {
		return m.rounds[number]
	}
	return m.anyRound(number)
}

func (m *Merger) anyRound(number uint64) *round {
	if m.rounds[number] == nil {
		m.rounds[number] = new(round)
	}
	return m.rounds[number]
}

// Learn takes a verified checkpoint certificate, from any cluster, or nil.
func (m *Merger) Learn(cert *vote.Certificate) {
	if cert == nil {
		return
	}
	if m.highest == nil || cert.Round > m.highest.Round {
		m.highest = cert
	}
	if r := m.at(cert.Round); r != nil && r.cert == nil {
		r.cert = cert
	}
}

// Executed implements consensus.Engine.
func (m *Merger) Executed(x consensus.Executed) {
	r := m.anyRound(x.Round)
	r.blocks = append(r.blocks, x)
}

// Step signs what was executed, commits what is certified, and executes what is
// ready. It returns when to resend, or zero if no checkpoint is awaited.
func (m *Merger) Step(now time.Time) (deadline time.Time) {
	for {
		m.sign()
		m.commit()
		// A round of no-ops needs no execution, so the replica would not step again for it.
		onlyNoOps := m.execute()
		if !onlyNoOps {
			return m.resend(now)
		}
	}
}

// execute passes the ready rounds to the replica. It reports whether there were any, and none of
// them makes a block.
func (m *Merger) execute() (onlyNoOps bool) {
	before, decisions := m.executed, len(m.Out.Decisions)
	for !m.ended && m.executed < m.floor+core.Window {
		entries, ready := m.source(m.executed + 1)
		if !ready {
			break
		}
		m.executed++
		if len(entries) == 0 && m.Leap(m.executed) > m.executed {
			m.executed = m.Leap(m.executed)
			m.Out.Mark(consensus.MarkLeap)
		}
		m.open = append(m.open, m.executed)
		m.anyRound(m.executed).deferred = m.defers(m.executed, entries)
		for _, e := range m.notInLedger(entries) {
			if len(e.Batch.Requests) > 0 {
				m.Out.Decide(consensus.Speculate{Round: m.executed, Instance: e.Instance, Batch: e.Batch})
			}
		}
	}
	return m.executed > before && len(m.Out.Decisions) == decisions
}

// noOpsPerCheckpoint keeps the window moving while only no-ops are decided.
const noOpsPerCheckpoint = core.Window / 4

// defers goes by agreed facts alone, so that all replicas vote on the same rounds. A round without
// entries may be a leap past the window, which must move at once.
func (m *Merger) defers(number uint64, entries []Entry) bool {
	makesBlock := slices.ContainsFunc(entries, func(e Entry) bool { return len(e.Batch.Requests) > 0 })
	return m.DefersNoOps && len(entries) > 0 && !makesBlock && number%noOpsPerCheckpoint != 0
}

// notInLedger leaves out the first entries of the round being executed, if the ledger ends inside it.
func (m *Merger) notInLedger(entries []Entry) []Entry {
	if m.partial == nil || m.partial.Round != m.executed {
		return entries
	}
	last := slices.IndexFunc(entries, func(e Entry) bool { return e.Instance == m.partial.Instance })
	return entries[last+1:]
}

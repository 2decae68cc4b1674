// Package poe is Proof-of-Execution, from section 4 of "On the Correctness of Speculative
// Consensus", with digests (section 5.2) and an out-of-order window (section 5.6). It is not an
// API for other programs.
//
//	primary ── proposal ─────▶ all      by stream; the primary's prepare, with the batch
//	all     ── prepare ──────▶ all      by topic; n−f are a certificate, and the batch executes
//	all     ── check-commit ─▶ all      by topic; n−f commit the round
//	        └─ inform ───────▶ client   the same vote; n−f are a proof-of-execution
//
// A batch executes before it is committed, which is called speculation. A view change can undo
// that, but never for a result of which a client holds a proof-of-execution. Each of the n−f
// replicas that signed the result had first stored the round's certificate. A new view is planned
// from the states of n−f replicas, which include an honest one of those, so it proposes the same
// batch again.
//
// A replica that suspects the primary sends a failure vote and keeps working. Once it has n−f
// such votes, it leaves the view and sends its view state to the next primary. That primary's
// new-view says which rounds must be proposed again. Package core has the prepare phase and the
// view change, and lists their departures from the paper.
//
// # Departures from the paper
//
//   - A check-commit signs the hash of the block's header, and does not wait for earlier rounds
//     to commit, so rounds overlap. The hash covers all earlier blocks, so a certificate commits
//     them all.
//   - A replica signs a check-commit only when every uncommitted round up to that one is prepared
//     in the current view. Engine.CheckCommit says why.
//   - A client that asks after the commit needs the seals of n−f validators, where the paper's
//     proof-of-commit has f+1. After a change of members, f+1 old keys prove nothing.
//   - A replica rolls back only from the first round whose batch differs.
//   - A check-commit carries no certificate. A replica that lacks one asks for it.
//   - The paper has a timer for each client. Package replica instead bounds the wait of every
//     request, so the primary cannot starve one request by serving the client's others.
//
// # Linear-PoE
//
// The variant of sections 5.3 and 5.4 sends each vote to one replica, which aggregates them. So it
// needs a number of messages that is linear in n.
//
//	all        ── support ─────▶ primary      a BLS partial signature of the prepare
//	primary    ── certificate ─▶ all          n−f partials as one signature; the batch executes
//	all        ── support-cc ──▶ aggregator   the same for the check-commit; replicas take turns
//	aggregator ── certificate ─▶ all          n−f commit this round and all before it
//	aggregator ── recovery ────▶ all          f+1 check-commits; a replica in the dark then fetches the round
//
// It departs from the paper in these ways:
//
//   - Aggregates with a bitmap of signers stand in for threshold signatures. They need no dealer,
//     and one key serves both thresholds.
//   - A support-cc signs the hash of the header. The paper signs a digest of the certificates,
//     but those differ between replicas.
//   - A stalled replica gives its partials to everyone. Otherwise the last round before a pause
//     would wait for ever on a dead aggregator.
//   - Proposals, informs and the view change keep their Ed25519 signatures.
package poe

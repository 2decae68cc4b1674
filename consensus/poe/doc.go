// Package poe is Proof-of-Execution, from section 4 of "On the Correctness of
// Speculative Consensus", with digests (5.2) and an out-of-order window (5.6).
// It is not an API for other programs.
//
//	primary   ── proposal ──▶ all      stream; the primary's prepare, with the batch
//	all       ── prepare ───▶ all      topic; n−f make a certificate: execute
//	all       ── check-commit ▶ all    topic; n−f commit the round
//	          └─ inform ────▶ client   the same vote; n−f are a proof-of-execution
//
// A replica that suspects the primary sends a failure vote and keeps working.
// On n−f of those it leaves the view and sends its view state to the next
// primary, whose new-view says which rounds must be proposed again.
//
// # Departures from the paper
//
//   - A check-commit signs the header hash and does not wait for earlier
//     commits, so rounds overlap. The hash covers all earlier blocks, and a
//     certificate commits them all.
//   - A replica signs one only when every uncommitted round up to it is
//     certified in the current view. Otherwise a result could rest on a prefix
//     that a later view replaces.
//   - A proof-of-commit has n−f seals, not f+1, which would prove nothing once their
//     epoch has ended.
//   - A replica rolls back only from the first round that differs.
//   - A check-commit carries no certificate. A replica in the dark asks for one.
//   - Requests are timed, not clients, so that the primary cannot starve one
//     request by serving others.
//
// # Linear-PoE
//
// The variant of sections 5.3 and 5.4 sends a linear number of messages.
//
//		all        ── support ────▶ primary      a BLS share of the prepare
//		primary    ── certificate ▶ all          n−f, aggregated: execute
//		all        ── support-cc ─▶ aggregator   each validator in turn
//		aggregator ── certificate ▶ all          n−f commit this round and all before it
//		aggregator ── recovery ───▶ all          f+1, if n−f are slow to come
//
//	  - Aggregates with a bitmap stand in for threshold signatures. They need no
//	    dealer, and one key serves both thresholds.
//	  - A support-cc signs the header hash. Certificates differ between replicas, so
//	    the paper's digest over them would too.
//	  - A stalled replica gives its shares to everyone. Otherwise the last round
//	    before a silence would wait for ever on a dead aggregator.
//	  - Proposals, informs and the view change keep Ed25519 signatures.
//
// Package core has the prepare phase and the view change, and their departures.
package poe

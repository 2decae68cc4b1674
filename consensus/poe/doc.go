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
//   - Rollback undoes execution but keeps each round's newest certificate. Were
//     it dropped, two view changes in a row could lose a proven request.
//   - A new view takes each round's newest certificate, upward from the highest
//     commit, and stops at the first round without one: nothing after such a
//     hole can have been proven.
//   - A replica rolls back only from the first round that differs.
//   - Prepares are persisted too, or a restarted replica could prepare twice.
//   - A view state signs a summary. The new-view carries the summaries and only
//     the winning certificates, so its size is linear in n.
//   - The next primary counts a view state only once it has the batches that it
//     names (Remark 5.2). A replica thus keeps at most two batches for a round.
//   - A stalled replica exchanges a status with its peers and is sent what it
//     lacks. That replaces the certificate inside each check-commit and, with
//     the replica's catch-up, the query protocol of Figure 10.
//   - The oldest request is timed, not the oldest client, so that the primary
//     cannot starve one request by serving others.
package poe

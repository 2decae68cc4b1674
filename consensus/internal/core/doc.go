// Package core is the primary-backup agreement that PoE and PBFT have in common: proposals, the
// prepare phase, failure detection, the view change, resending and persistence. Figure and line
// numbers are those of "On the Correctness of Speculative Consensus".
//
// A replica votes in a window of rounds. The floor is the last round before the window, which the
// ledger holds. A protocol casts the votes of the second phase, and says when the floor moves. It
// must cast such a vote only when every round of the window up to that one is prepared in the
// current view. That is what lets one view change serve all protocols.
//
// The core knows none of the protocols that use it. Each gives it [Rules], and may replace two of
// its parts: [Voting] says how votes travel, and [Agenda] says what a primary may propose.
//
// # Departures from the paper
//
//   - A round's newest certificate is kept until the round leaves the window, even after a
//     rollback. [Slot] says why.
//   - A new view proposes again the newest certified batch of each round, and stops at the first
//     round that has none. Rules.derive says why that is safe.
//   - Prepares are persisted too. Otherwise a restarted replica could prepare twice.
//   - A view state signs a summary of its certificates. The new-view carries the summaries and
//     only the winning certificates, so its size is linear in n.
//   - The next primary counts a view state only once it has the batches that the state names
//     (Remark 5.2). So a replica keeps only a few batches for each round.
//   - A stalled replica exchanges a status with its peers, and is sent what it lacks. Together
//     with the replica's catch-up, that replaces the query of Figure 10.
package core

// Package rcc is "RCC: Resilient Concurrent Consensus for High-Throughput Secure
// Transaction Processing". It is not an API for other programs.
//
// It runs m instances of a primary-backup protocol, each with its own primary. A round has one
// batch from each running instance, and executes them in an order of its own. The instances run
// PBFT, unless [Of] is given another protocol.
//
//	primary i ── PBFT ────▶ a batch for each round, or a no-op if others have work
//	all       ── failure ─▶ all        n−f confirm that the primary has failed
//	all       ── view state ▶ leader   n−f are the evidence E
//	leader    ── new-view ▶ all        E, and the prepared rounds that follow from it
//	leader    ── PBFT ────▶ those rounds again, and then stop(i)
//
// The last three steps are the coordinating consensus of Figure 4. They are the
// later views of the instance itself, so a failed leader is replaced by PBFT's
// view change, and no other instance waits for any of it.
//
// # Departures from the paper
//
//   - A stop rests on n−f distinct replicas' states, not f+1.
//   - A replica commits a round only once the earlier ones are prepared. So a stop
//     adopts every prepared round up to the first hole, and skips from there. A fast path
//     decides rounds in any order, so there a stop fills the holes with no-ops.
//   - A view names its incarnation, and one stop ends each incarnation.
//   - The penalty runs from 32 to 4,096 rounds, and decays with good service. A
//     primary that does not answer after its stop is stopped again before it is due.
//   - Only an agreed stop skips a round. If all instances are stopped, execution
//     leaps to the first that resumes.
//   - An instance is accused of throttling by the time that it has kept execution
//     waiting. Counting rounds would accuse all others when one bursts ahead.
//   - The order in a round is a Fisher-Yates shuffle, seeded by its batches. The
//     last proposer can try batches until it likes the order.
//   - There is no SwitchInstance. The replica sends a request that waits too long
//     to another primary, and duplicates die at execution.
//   - With m < n an instance restarts under its next primary, or m failures would
//     halt the network for good.
package rcc

// Package pbft is "Practical Byzantine Fault Tolerance", as a protocol of its
// own and as the instance that other protocols compose. It is not an API for
// other programs.
//
//	primary ── pre-prepare ▶ all      stream; the primary's prepare, with the batch
//	all     ── prepare ────▶ all      topic; n−f make a prepared certificate
//	all     ── commit ─────▶ all      topic; n−f decide the batch: execute
//	all     ── seal ───────▶ client   n−f prove a result
//	all     ── checkpoint ─▶ all      topic; n−f are stored with the block
//
// # Departures from the paper
//
//   - Every vote is signed, so certificates can be passed on.
//   - Rounds are prepared out of order, but a replica sends its commit for a round
//     only when the earlier ones of its window are prepared in the same view. It
//     does not wait for them to commit. A new view thus has no holes to fill.
//   - A client waits for n−f seals, not f+1, which would prove nothing once their
//     epoch has ended.
//   - Every round has a checkpoint, which gives each block its certificate.
//   - A replica complains and keeps working. It leaves a view on n−f complaints.
//
// Package core has the prepare phase and the view change, which PoE shares, and
// package merge the checkpoints.
package pbft

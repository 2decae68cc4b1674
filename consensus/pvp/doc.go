// Package pvp is the protocol of "Practical View-Change-Less Protocol through
// Rapid View Synchronization". It is not an API for other programs.
//
// It runs m chains. Each changes its leader in every view, so there is no view
// change. Execution takes the committed proposals by view, and then by chain.
//
//	leader ── propose ─▶ all    stream; its sync, the batch, the parent's certificate
//	all    ── sync ────▶ all    topic; n−f for one proposal conditionally prepare it
//
// A certified child locks its parent. Three certified proposals, directly linked
// in consecutive views, commit the first and its ancestors.
//
// In each view a replica is Recording until it has sent its sync, Syncing until
// n−f have, and Certifying until it has a certificate or its timer ends.
//
// # Departures from the paper
//
//   - A sync signs its parent's view. A view has at most one certified proposal, so
//     a certificate alone names the parent, and with it the lock.
//   - Every sync is verified, so the conditionally prepared set is sent as
//     certificates, and nobody prepares on f+1 claims. A sync for a proposal leaves
//     the set out: the proposal carries its parent's.
//   - f+1 syncs make a replica ask for the proposal, never echo them unchecked. It asks one
//     of their signers at a time, and prefers those who have answered before.
//   - The next leader asks for the certificate, if n−f syncs have not given it one.
//   - A replica jumps on f+1 higher syncs, and votes normally in that view. It joins
//     f+1 empty syncs, and leaves the view at once on n−f.
//   - A leader that is down, or silent since its last view timed out, gets an empty
//     sync at once.
//   - So does one whose views are persistently slow, for a while. At most f are skipped.
//   - The empty sync of a skipped view carries the prepared set only to the next leader,
//     provided that all replicas count the syncs.
//   - The timer has a floor, and shrinks only on a commit.
//   - A chain runs only until it has committed the last view that holds requests.
//     Its leaders fill the views with no-ops. Then it pauses.
//   - A view is empty only once a later commit's chain omits it. The requests of an
//     omitted proposal are proposed again. A leader whose batches keep getting no
//     certificate proposes no-ops until one does.
//   - A leader whose proposal is due sends it before it executes anything.
//   - Of the views that hold only no-ops, every eighth gets a checkpoint.
//   - A request's digest assigns it to a validator, which proposes it in the next
//     chain that it leads. Assigned to a chain, it would have to be sent to every
//     leader, or wait for one's turn.
package pvp

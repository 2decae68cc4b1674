// Package hotstuff is the chained protocol of "HotStuff: BFT Consensus with Linearity and
// Responsiveness". It is here to be compared with, and is not an API for other programs.
//
//	leader of v   ── proposal ─▶ all              the batch, and the certificate of its parent
//	all           ── vote ─────▶ leader of v+1    n−f are a certificate
//	leader of v+1 ── proposal ─▶ all              the next batch, with that certificate
//
// It is a single chain of package pvp, which has the same rules: a certified child locks its parent,
// and three certified proposals in consecutive views, each the direct parent of the next, commit the
// first. Only the way of the votes differs.
//
// # Departures from the paper
//
//   - A certificate lists n−f signatures, as in the experiments of the PVP paper.
//   - A replica whose vote has led to no certificate soon sends it to all. It does so at once if the
//     next leader is down. Otherwise the vote would die with that leader, and with one of four dead no
//     three consecutive views would ever be certified.
//   - The pacemaker, which the paper leaves open, is PVP's Rapid View Synchronization. So a timeout
//     goes to all, and not just to the next leader.
//   - A chain without requests pauses. The leader who would be next then sends its certificate alone.
//   - A request waits at one validator until that one leads, and is not sent to all.
//   - Each block gets a checkpoint from all to all, as under pbft, since the ledger stores a
//     certificate on its hash.
package hotstuff

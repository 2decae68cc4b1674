// Package geobft is GeoBFT, from section 2 of "ResilientDB: Global Scale
// Resilient Blockchain Fabric". It is not an API for other programs.
//
// The validators of each region form a cluster, which runs PBFT on its own.
//
//	cluster  ── PBFT ──▶ a batch with its commit certificate
//	primary  ── share ─▶ f+1 replicas of each other cluster   a stream of its own
//	those    ── share ─▶ their cluster
//	all      execute the round's batches, in the order of the clusters
//
// A cluster that lacks another's batch agrees on that by remote votes, and sends
// them there as a remote view change.
//
// # Departures from the paper
//
//   - Clusters may differ in size. A share goes to f(destination)+1 and is checked
//     with the source's quorum. Each requester sends to f(destination)+1 replicas.
//   - Every replica checks the signatures of the requests in a share.
//   - A remote view change carries the n−f signed votes that agreed on it, which
//     covers the f+1 that Figure 7 asks for, and is relayed as one message.
//   - Only the lowest missing round is timed, and only once some cluster has
//     certified it. Timers from the start of a round would depose idle primaries.
//   - An idle cluster may never have heard of the round. A remote view change
//     brings the requester's batch, and a cluster blames its primary only for a
//     round that it certified a while ago. It also answers with the batch.
//   - A batch that arrives only that way is still owed. Its primary is reported
//     if the share does not follow, or it could cost a timeout in every round.
//   - So is a primary whose shares persistently come later than the distance explains.
//   - Requests are numbered for each pair of clusters, and the numbers are
//     persisted on both sides. They are retried with back-off. A primary answers
//     only for rounds of its own view, so old requests depose one at most.
//   - Requests are not timed while another cluster blocks execution.
//   - A cluster that is down halts execution. Skipping it on a timeout would fork.
package geobft

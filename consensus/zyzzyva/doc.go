// Package zyzzyva is "Zyzzyva: Speculative Byzantine Fault Tolerance", with a safe view change. It is
// here to be compared with, and is not an API for other programs.
//
//	primary ── order-request ▶ all      the primary's prepare, with the batch, which executes at once
//	all     ── response ─────▶ client   all n prove a result
//	all     ── response ─────▶ primary  with the prepare; all n commit the round
//	all     ── checkpoint ───▶ all      the response of every fourth round, by topic
//
// If some responses stay out, the primary takes the slow path:
//
//	primary ── certificate ──▶ all      n−f prepares
//	all     ── local-commit ─▶ client   PoE's check-commit; n−f prove a result
//	all     ── local-commit ─▶ primary  n−f commit the round, and the primary sends them to all
//
// So it is PoE with a shortcut. Package poe has the speculation, package collect chooses between
// the paths, and package core has the view change.
//
// # Departures from the paper
//
//   - The published view change is unsafe. Ours weighs a fast decision against a certificate by their
//     views, as in "Revisiting Fast Practical Byzantine Fault Tolerance: Thelma, Velma, and Zelma".
//   - The primary plays the client's part in the slow path, and a replica that stalls gives its votes
//     to all. So nothing rests on a client being honest, or staying connected.
//   - The primary does not wait for the fast path while a replica is known to be down.
//   - Each block needs a certificate. Unless it has proposed a checkpoint round that would give it
//     one, the primary sends the n responses to all.
//   - The replicas take turns to pass the certificates of the slow path on to those who had no part
//     in them. The primary may be keeping them in the dark.
//   - A replica seals the blocks that the fast path commits, for clients that cannot reach all n.
//   - Responses are signed, and a replica responds only while all its uncommitted rounds were
//     proposed in the current view.
//
// # As an instance of RCC
//
// RCC executes a round only when the batches of all instances are decided, so there is no result to
// respond with before that. With [InstanceRules], the prepares of all n decide a batch.
package zyzzyva

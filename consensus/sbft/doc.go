// Package sbft is "SBFT: a Scalable and Decentralized Trust Infrastructure", with c = 0. It is here
// to be compared with, and is not an API for other programs.
//
//	primary     ── pre-prepare ───────▶ all          the primary's prepare, with the batch
//	all         ── sign-share ────────▶ primary      a BLS share of the prepare
//	primary     ── full-commit-proof ─▶ all          all n shares as one signature; the batch executes
//	all         ── seal ──────────────▶ client       n−f prove a result
//	all         ── sign-state ────────▶ E-collector  a BLS share of the checkpoint
//	E-collector ── execute-proof ─────▶ all          n−f as one signature, stored with the block
//
// If some shares stay out, the slow path takes the place of the full-commit-proof:
//
//	primary ── prepare ───────────────▶ all      n−f of the shares
//	all     ── commit ────────────────▶ primary  a BLS share
//	primary ── full-commit-proof-slow ▶ all      n−f of those; the batch executes
//
// Package collect chooses between the paths, and package core has the view change.
//
// # Departures from the paper
//
//   - Aggregates with a bitmap of signers stand in for threshold signatures. They need no dealer,
//     and one share serves both paths.
//   - The primary is the C-collector of every round, so a slow collector is replaced like a slow
//     primary. The E-collectors take turns.
//   - In place of further collectors, a replica that stalls gives its votes to all.
//   - The primary does not wait for the fast path while a replica is known to be down.
//   - A client gets the seals of n−f replicas, as under the other protocols, where the paper's gets
//     one message from the E-collector.
//   - A view state names each round's newest prepare without showing the share. The replica's
//     signature on the state vouches for it.
package sbft

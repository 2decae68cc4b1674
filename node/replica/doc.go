// Package replica is one member of a network, as a deterministic state machine. A node drives it
// with real time, disks and libp2p, and the simulator drives it with virtual ones. It is not an API
// for other programs.
//
// The driver hands a [Replica] any amount of input, and then calls [Replica.Step]. Nothing here is
// safe for concurrent use unless it says so.
//
// Each of these parts is a package of its own, behind a few methods:
//
//   - pool holds the requests that have not committed.
//   - journal is the vote log.
//   - catchup fetches the blocks or the snapshot that the ledger lacks, and serves the peers.
//   - snapshots makes snapshots, gets them certified, and prunes.
//   - peers knows who the other members are, and what they last said.
//   - message parses and verifies what they send.
//
// This package joins them to the engine and the ledger. A write passes through these files:
//
//	admit.go    takes it into the pool, from a caller or a peer
//	forward.go  gives it to the primary, and times it; route.go does so for concurrent protocols
//	step.go     runs the engine, persists its records, and then sends its messages
//	decide.go   executes and commits what the engine has ordered
//	clients.go  signs the result for the client
//
// A read passes through barrier.go, and if it is for this node's own caller through reads.go.
//
// epoch.go makes a new engine for each epoch, and slowprimary.go finds a primary that is always
// just inside its timeout.
//
// # Payloads
//
// payload.go, offers.go and pending.go make a large request or batch cross each link once:
//
//	first sender ── Coming, then the payload ──▶ receiver
//	any holder   ── Offer or Pending ──────────▶ receiver   only the id, of a batch or of requests
//	             ◀─ Want ───────────────────────            if it lacks that, and nobody is sending it
//	             ── Payload or Forward ────────▶
//
// # Timeouts
//
// There are three. Config.Timeout is the operator's setting. The link monitor's is that, or more
// if the measured hops need more. The engine's, in its status, is the monitor's doubled after each
// failed view.
package replica

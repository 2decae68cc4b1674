// Package catchup brings a replica the blocks that it has missed, and serves the peers that have
// missed some.
//
// A [Fetcher] asks for blocks, from the peer that serves them fastest. If the peers have pruned
// the next block, it fetches a snapshot from all of them instead. It trusts none of them: a block
// comes with its certificate, and a snapshot with a quorum's signatures on the hashes of its
// chunks. A [Server] answers those questions, within each peer's allowance.
package catchup

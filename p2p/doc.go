// Package p2p connects members and clients over libp2p. It moves frames that it does not
// read. It is not an API for other programs.
//
// This package has what all its parts share: identities, addresses and signed records.
//
//   - Package dial opens a client's sessions with nodes.
//   - Package mesh keeps a member linked to the others, and serves clients. Only it uses pubsub.
//   - Package wan slows connections down, to imitate real links.
package p2p

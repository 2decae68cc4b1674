// Package wire is what both ends of a connection share: the libp2p host, frames and their
// queues, the handshake, and the updates about the members.
package wire

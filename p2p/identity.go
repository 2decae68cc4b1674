package p2p

import (
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/quorate-net/quorate/internal/sig"
)

// Identity returns a key in the form that libp2p takes.
func Identity(key sig.PrivateKey) crypto.PrivKey {
	private, err := crypto.UnmarshalEd25519PrivateKey(key.Bytes())
	if err != nil {
		panic(err) // only a key of the wrong length fails
	}
	return private
}

// PeerID returns the libp2p identity of a key.
func PeerID(key sig.PrivateKey) peer.ID {
	id, err := peer.IDFromPrivateKey(Identity(key))
	if err != nil {
		panic(err) // an Ed25519 key always has one
	}
	return id
}

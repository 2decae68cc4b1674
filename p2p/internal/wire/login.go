package wire

import (
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
)

// Login opens a session. A client's libp2p identity is made up for each run, so
// that many programs can share an account; the signature ties the two together.
type Login struct {
	Network sig.Hash
	Account sig.PublicKey
	Session request.Session
	// Epoch is the latest that the client knows.
	Epoch uint64
	Sig   sig.Signature
}

// Digest is what the account signs. It names both ends, so that a node cannot use the
// login at another node.
func (l Login) Digest(client, node peer.ID) sig.Hash {
	var w codec.Writer
	w.Text(string(client))
	w.Text(string(node))
	return sig.Sum("quorate/1/login", l.Network[:], l.Session[:], w.Data())
}

// Encode writes the login.
func (l Login) Encode(w *codec.Writer) {
	l.Network.Encode(w)
	w.Raw(l.Account[:])
	w.Raw(l.Session[:])
	w.Uint(l.Epoch)
	w.Raw(l.Sig[:])
}

// ReadLogin reads a login.
func ReadLogin(r *codec.Reader) (l Login) {
	l.Network = sig.ReadHash(r)
	r.Raw(l.Account[:])
	r.Raw(l.Session[:])
	l.Epoch = r.Uint()
	r.Raw(l.Sig[:])
	return l
}

package message

import (
	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
)

// GetSeal asks for a seal on the block that holds a request.
type GetSeal struct {
	Client  rpc.Client
	Request sig.Hash
}

// Encode implements Message.
func (m GetSeal) Encode(w *codec.Writer) {
	w.Byte(tagGetSeal)
	m.write(w)
}

func (m GetSeal) write(w *codec.Writer) {
	w.Raw(m.Client.Account[:])
	w.Raw(m.Client.Session[:])
	m.Request.Encode(w)
}

func readGetSeal(r *codec.Reader) (m GetSeal) {
	r.Raw(m.Client.Account[:])
	r.Raw(m.Client.Session[:])
	m.Request = sig.ReadHash(r)
	return m
}

func (m GetSeal) String() string { return "get-seal " + m.Request.Short() }

// Seal answers GetSeal. The client verifies it.
type Seal struct {
	GetSeal
	Epoch uint64
	Vote  vote.Vote
}

// Encode implements Message.
func (m Seal) Encode(w *codec.Writer) {
	w.Byte(tagSeal)
	m.write(w)
	w.Uint(m.Epoch)
	m.Vote.Encode(w)
}

func (m Seal) String() string { return "seal for " + m.Request.Short() }

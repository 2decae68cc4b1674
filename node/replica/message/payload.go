package message

import (
	"fmt"
	"math"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
)

// The messages here stand in for a payload, so that it crosses a link once. A payload is a
// batch, whose id is its digest, or a request.

const (
	// MostIDs bounds a list of payloads.
	MostIDs = 1024
	// MostAroundBatch fits the certificates that go with a batch.
	MostAroundBatch = 64 << 10
)

// Coming goes ahead of a large payload, on the stream for votes.
type Coming struct{ ID sig.Hash }

// Encode implements Message.
func (m Coming) Encode(w *codec.Writer) {
	w.Byte(tagComing)
	m.ID.Encode(w)
}

func (m Coming) String() string { return "coming " + m.ID.Short() }

// Offer is an engine's frame with the batch cut out. The receiver puts the batch back in, and
// only then verifies the frame.
type Offer struct {
	Digest        sig.Hash
	Before, After []byte
}

// Encode implements Message.
func (m Offer) Encode(w *codec.Writer) {
	w.Byte(tagOffer)
	m.Digest.Encode(w)
	w.Bytes(m.Before)
	w.Bytes(m.After)
}

func readOffer(r *codec.Reader) Offer {
	m := Offer{sig.ReadHash(r), r.Bytes(), r.Bytes()}
	if len(m.Before)+len(m.After) > MostAroundBatch {
		r.Fail("too much around the batch of an offer")
	}
	return m
}

func (m Offer) String() string { return "offer " + m.Digest.Short() }

// Pending names requests that the sender is waiting for, oldest first.
type Pending struct {
	Requests []PendingRequest
	// Overdue says that the first is the one which the sender is timing.
	Overdue bool
}

// PendingRequest is what a receiver needs to tell whether it lacks a request.
type PendingRequest struct {
	ID     sig.Hash
	Expiry int64
	Size   int
}

// Encode implements Message.
func (m Pending) Encode(w *codec.Writer) {
	w.Byte(tagPending)
	codec.WriteList(w, m.Requests, func(p PendingRequest, w *codec.Writer) {
		p.ID.Encode(w)
		w.Uint(uint64(p.Expiry))
		w.Int(p.Size)
	})
	w.Bool(m.Overdue)
}

func readPending(r *codec.Reader) Pending {
	m := Pending{codec.ReadList(r, MostIDs, func(r *codec.Reader) PendingRequest {
		return PendingRequest{sig.ReadHash(r), int64(r.Int(math.MaxInt64)), r.Int(request.MaxSize)}
	}), r.Bool()}
	if len(m.Requests) == 0 {
		r.Fail("no pending request")
	}
	return m
}

func (m Pending) String() string { return "pending " + firstOf(m.Requests[0].ID, len(m.Requests)) }

// Want asks for payloads that were offered or named as pending.
type Want struct{ IDs []sig.Hash }

// Encode implements Message.
func (m Want) Encode(w *codec.Writer) {
	w.Byte(tagWant)
	codec.WriteList(w, m.IDs, sig.Hash.Encode)
}

func readWant(r *codec.Reader) Want {
	m := Want{codec.ReadList(r, MostIDs, sig.ReadHash)}
	if len(m.IDs) == 0 {
		r.Fail("nothing is wanted")
	}
	return m
}

func (m Want) String() string { return "want " + firstOf(m.IDs[0], len(m.IDs)) }

func firstOf(id sig.Hash, count int) string {
	if count == 1 {
		return id.Short()
	}
	return fmt.Sprintf("%s and %d more", id.Short(), count-1)
}

// Payload answers a Want for a batch. Its requests are not verified.
type Payload struct{ Batch *request.Batch }

// Encode implements Message.
func (m Payload) Encode(w *codec.Writer) {
	w.Byte(tagPayload)
	m.Batch.Encode(w)
}

func (m Payload) String() string { return "payload " + m.Batch.Digest.Short() }

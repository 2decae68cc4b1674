// Package request holds what accounts sign and what primaries order: requests
// and batches of them. Transactions are opaque here.
package request

import (
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/sig"
)

// Limits on one request.
const (
	MaxSize = 4 << 20
	MaxTxns = 10_000
	// MaxTxnSize leaves room for the envelope around a lone transaction.
	MaxTxnSize = MaxSize - 256
	// Lifetime is how long our own requests may wait to execute.
	Lifetime = 5 * time.Minute
	// MaxLifetime bounds how far ahead a client may set an expiry.
	MaxLifetime = time.Hour
	// retryWindow is a day in which to sign a retry, and the retry's lifetime.
	retryWindow = 24*time.Hour + MaxLifetime
	maxTime     = 1 << 62
)

// Flags change how the ledger treats a request.
type Flags uint8

const (
	// Retryable asks the ledger to remember the id for a day past the expiry, so
	// that a retry which is signed afresh is still a repeat.
	Retryable Flags = 1 << iota
	// Governance says that the one transaction is a membership.Action.
	Governance
	unknownFlags
)

// Session tells apart the programs that share an account.
type Session [8]byte

// Nonce makes an account's request unique. It starts with the session, so
// that validators know which connection awaits the result.
type Nonce [16]byte

// NewNonce returns a session's nth nonce.
func NewNonce(s Session, n uint64) Nonce {
	var w codec.Writer
	w.Raw(s[:])
	w.Fixed64(n)
	return Nonce(w.Data())
}

// Session returns the session that the nonce belongs to.
func (n Nonce) Session() Session { return Session(n[:len(Session{})]) }

// Body is what an account asks for.
type Body struct {
	Nonce Nonce
	Flags Flags
	// Expiry is the last ledger time at which the request may execute, in Unix
	// milliseconds.
	Expiry int64
	Txns   [][]byte
}

// Remembered is the ledger time until which the id counts as used, once the
// request has executed.
func (b Body) Remembered() int64 {
	if b.Flags&Retryable != 0 {
		return b.Expiry + retryWindow.Milliseconds()
	}
	return b.Expiry
}

// Request is one account's signature over one or more transactions. It is
// immutable, and its slices alias Raw.
type Request struct {
	Body
	ID      sig.Hash
	Account sig.PublicKey
	Raw     []byte
}

// ID returns the id of the account's request with this nonce. Its last 24 bytes are a
// hash of the account and session, and its first 8 are the rest of the nonce, masked.
func ID(account sig.PublicKey, nonce Nonce) sig.Hash {
	id := sig.Sum("quorate/1/request-id", account[:], nonce[:8])
	binary.LittleEndian.PutUint64(id[:], binary.BigEndian.Uint64(nonce[8:])^binary.LittleEndian.Uint64(id[8:]))
	return id
}

// SortKey turns an id into text that sorts by session and then by nonce. Looking up
// the next request of a session then touches what is still in the cache.
func SortKey(id sig.Hash) string {
	count := binary.LittleEndian.Uint64(id[:]) ^ binary.LittleEndian.Uint64(id[8:])
	return string(binary.BigEndian.AppendUint64(append(make([]byte, 0, len(id)), id[8:]...), count))
}

func digest(network sig.Hash, body []byte) sig.Hash {
	return sig.Sum("quorate/1/request", network[:], body)
}

// Sign makes a request. It fails if the transactions break a limit.
func Sign(network sig.Hash, key sig.PrivateKey, body Body) (*Request, error) {
	size := 128
	for _, txn := range body.Txns {
		size += len(txn) + 4
	}
	w := codec.NewWriter(size)
	account := key.Public()
	w.Raw(account[:])
	w.Raw(body.Nonce[:])
	w.Byte(byte(body.Flags))
	w.Uint(uint64(body.Expiry))
	codec.WriteList(w, body.Txns, codec.PutBytes)
	signature := key.Sign(digest(network, w.Data()))
	w.Raw(signature[:])
	return Parse(w.Data())
}

// Parse decodes a request. It does not check the signature.
func Parse(raw []byte) (*Request, error) {
	if len(raw) > MaxSize {
		return nil, fmt.Errorf("request of %d bytes is over the limit of %d", len(raw), MaxSize)
	}
	req := &Request{Raw: raw}
	r := codec.NewReader(raw)
	r.Raw(req.Account[:])
	r.Raw(req.Nonce[:])
	req.Flags = Flags(r.Int(int(unknownFlags) - 1))
	req.Expiry = int64(r.Int(maxTime))
	req.Txns = codec.ReadList(r, MaxTxns, (*codec.Reader).Bytes)
	var signature sig.Signature
	r.Raw(signature[:])
	if len(req.Txns) == 0 {
		r.Fail("request without a transaction")
	} else if req.Flags&Governance != 0 && len(req.Txns) > 1 {
		r.Fail("governance request with several transactions")
	}
	if err := r.Finish(); err != nil {
		return nil, err
	}
	req.ID = ID(req.Account, req.Nonce)
	return req, nil
}

// Read reads a request that fills the rest of r. It returns nil only when r has
// failed.
func Read(r *codec.Reader) *Request {
	req, err := Parse(r.Rest())
	if err != nil {
		r.Fail("bad request")
	}
	return req
}

// Weight is about the memory that holding the request takes.
func (r *Request) Weight() int { return len(r.Raw) + 24*len(r.Txns) + 256 }

// Verifier checks that requests were signed by known accounts for one network.
// It is safe for concurrent use.
type Verifier struct {
	Network sig.Hash
	Known   func(account sig.PublicKey) bool
	Checker *sig.Checker
}

// Verify checks all the requests.
func (v *Verifier) Verify(requests ...*Request) error {
	claims := make([]sig.Claim, len(requests))
	for i, r := range requests {
		if !v.Known(r.Account) {
			return errors.New("request from an unknown account")
		}
		body := len(r.Raw) - len(sig.Signature{})
		claims[i] = sig.Claim{Key: r.Account, Digest: digest(v.Network, r.Raw[:body]), Sig: sig.Signature(r.Raw[body:])}
	}
	if !v.Checker.Verify(claims...) {
		return errors.New("request with a bad signature")
	}
	return nil
}

// Package sig holds hashes, Ed25519 and BLS keys, and signature checking.
package sig

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"

	"github.com/quorate-net/quorate/internal/codec"
)

// Hash is a SHA-256 digest. Its text form is hexadecimal.
type Hash [sha256.Size]byte

// Sum hashes parts under a domain tag. Only the last part may vary in length.
func Sum(domain string, parts ...[]byte) Hash {
	// Most inputs are short, and one call on a buffer is then much faster.
	var room [256]byte
	data, size := append(append(room[:0], domain...), 0), len(domain)+1
	for _, p := range parts {
		size += len(p)
	}
	if size <= len(room) {
		for _, p := range parts {
			data = append(data, p...)
		}
		return sha256.Sum256(data)
	}
	h := sha256.New()
	h.Write(data)
	for _, p := range parts {
		h.Write(p)
	}
	var sum Hash
	h.Sum(sum[:0])
	return sum
}

func (h Hash) String() string { return hex.EncodeToString(h[:]) }

// Short returns the first digits, for logs and traces.
func (h Hash) Short() string { return hex.EncodeToString(h[:4]) }

// MarshalText implements encoding.TextMarshaler.
func (h Hash) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, h[:]), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (h *Hash) UnmarshalText(text []byte) error { return unhex(h[:], text) }

// Encode writes the hash.
func (h Hash) Encode(w *codec.Writer) { w.Raw(h[:]) }

// ReadHash reads a hash.
func ReadHash(r *codec.Reader) (h Hash) {
	r.Raw(h[:])
	return h
}

func unhex(dst, text []byte) error {
	if len(text) == 2*len(dst) {
		if _, err := hex.Decode(dst, text); err == nil {
			return nil
		}
	}
	return fmt.Errorf("expected %d hexadecimal digits", 2*len(dst))
}

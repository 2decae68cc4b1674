package sig

import (
	"crypto/rand"
	"encoding/hex"
	"errors"

	"github.com/oasisprotocol/curve25519-voi/curve"
	"github.com/oasisprotocol/curve25519-voi/primitives/ed25519"
)

// PublicKey is an Ed25519 public key. Its text form is hexadecimal.
type PublicKey [ed25519.PublicKeySize]byte

// Signature is an Ed25519 signature. Its text form is hexadecimal.
type Signature [ed25519.SignatureSize]byte

// Seed is the secret from which a private key is derived.
type Seed [ed25519.SeedSize]byte

// PrivateKey signs.
type PrivateKey struct{ key ed25519.PrivateKey }

// NewSeed returns a fresh secret.
func NewSeed() (s Seed) {
	_, _ = rand.Read(s[:]) // crypto/rand never fails
	return s
}

// Key derives the private key.
func (s Seed) Key() PrivateKey { return PrivateKey{ed25519.NewKeyFromSeed(s[:])} }

// MarshalText implements encoding.TextMarshaler.
func (s Seed) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, s[:]), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (s *Seed) UnmarshalText(text []byte) error { return unhex(s[:], text) }

// Public returns the matching public key.
func (k PrivateKey) Public() PublicKey { return PublicKey(k.key[ed25519.SeedSize:]) }

// Sign signs a digest, which must come from Sum with a domain of its own.
func (k PrivateKey) Sign(digest Hash) Signature { return Signature(ed25519.Sign(k.key, digest[:])) }

// Bytes returns the seed followed by the public key.
func (k PrivateKey) Bytes() []byte { return k.key }

// Validate refuses keys for which anyone could sign: ZIP-215 verification
// accepts points of small order.
func (k PublicKey) Validate() error {
	var point curve.EdwardsPoint
	compressed := curve.CompressedEdwardsY(k)
	if _, err := point.SetCompressedY(&compressed); err != nil || point.IsSmallOrder() {
		return errors.New("not a usable Ed25519 public key")
	}
	return nil
}

func (k PublicKey) String() string { return hex.EncodeToString(k[:]) }

// MarshalText implements encoding.TextMarshaler.
func (k PublicKey) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, k[:]), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (k *PublicKey) UnmarshalText(text []byte) error { return unhex(k[:], text) }

// MarshalText implements encoding.TextMarshaler.
func (s Signature) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, s[:]), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (s *Signature) UnmarshalText(text []byte) error { return unhex(s[:], text) }

package sig

import (
	"sync"

	"github.com/oasisprotocol/curve25519-voi/primitives/ed25519"
)

// Under ZIP-215 rules single and batch verification always agree, so
// validators cannot be split by a crafted signature.
var zip215 = &ed25519.Options{Verify: ed25519.VerifyOptionsZIP_215}

const (
	rememberedClaims = 1 << 14
	rememberedKeys   = 1 << 10
	smallestBatch    = 4 // below this, single checks are faster
)

// Claim says that a key signed a digest.
type Claim struct {
	Key    PublicKey
	Digest Hash
	Sig    Signature
}

func (c *Claim) id() Hash { return Sum("claim", c.Key[:], c.Digest[:], c.Sig[:]) }

// Checker verifies signatures and remembers recent good ones, so a request
// that arrives alone and again in a batch is verified once. The zero value is
// ready, and it is safe for concurrent use.
type Checker struct {
	mu          sync.Mutex
	keys        map[PublicKey]*ed25519.ExpandedPublicKey
	good, older map[Hash]struct{}
}

type unchecked struct {
	*Claim
	id  Hash
	key *ed25519.ExpandedPublicKey
}

// Verify reports whether every claim holds.
func (c *Checker) Verify(claims ...Claim) bool {
	var todo []unchecked
	for i := range claims {
		u := unchecked{Claim: &claims[i], id: claims[i].id()}
		if c.known(u.id) {
			continue
		}
		u.key = c.expand(u.Key)
		if u.key == nil {
			return false
		}
		todo = append(todo, u)
	}
	if !verify(todo) {
		return false
	}
	c.remember(todo)
	return true
}

func verify(todo []unchecked) bool {
	if len(todo) >= smallestBatch {
		batch := ed25519.NewBatchVerifierWithCapacity(len(todo))
		for _, u := range todo {
			batch.AddExpandedWithOptions(u.key, u.Digest[:], u.Sig[:], zip215)
		}
		return batch.VerifyBatchOnly(nil)
	}
	for _, u := range todo {
		if !ed25519.VerifyExpandedWithOptions(u.key, u.Digest[:], u.Sig[:], zip215) {
			return false
		}
	}
	return true
}

func (c *Checker) known(id Hash) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	_, ok := c.good[id]
	if !ok {
		_, ok = c.older[id]
	}
	return ok
}

func (c *Checker) remember(checked []unchecked) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, u := range checked {
		if c.good == nil || len(c.good) >= rememberedClaims {
			c.older, c.good = c.good, map[Hash]struct{}{}
		}
		c.good[u.id] = struct{}{}
	}
}

func (c *Checker) expand(key PublicKey) *ed25519.ExpandedPublicKey {
	c.mu.Lock()
	defer c.mu.Unlock()
	if expanded := c.keys[key]; expanded != nil {
		return expanded
	}
	expanded, err := ed25519.NewExpandedPublicKey(key[:])
	if err != nil {
		return nil
	}
	if c.keys == nil || len(c.keys) >= rememberedKeys {
		c.keys = map[PublicKey]*ed25519.ExpandedPublicKey{}
	}
	c.keys[key] = expanded
	return expanded
}

package rcc

import (
	"encoding/binary"
	"math"

	"github.com/quorate-net/quorate/consensus/internal/merge"
	"github.com/quorate-net/quorate/internal/sig"
)

// round returns the batches of the instances that run in it, once all are settled.
//
// It skips an instance only on an agreed stop. A replica that skipped on its own timeout would
// execute the round without a batch that another replica has, and their ledgers would fork.
func (e *engine) round(number uint64) (entries []merge.Entry, ready bool) {
	for i, in := range e.instances {
		if in.Skipped(number) > 0 {
			continue
		}
		batch := in.Decision(number)
		if batch == nil {
			return nil, false
		}
		entries = append(entries, merge.Entry{Instance: uint16(i), Batch: batch})
	}
	shuffle(entries)
	return entries, true
}

// firstResume is the round after which the first instance resumes, if all skip
// this one.
func (e *engine) firstResume(round uint64) uint64 {
	last := uint64(math.MaxUint64)
	for _, in := range e.instances {
		last = min(last, in.Skipped(round))
	}
	return last
}

// shuffle is the permutation of section IV. It is spelled out because every
// release must give the same order.
func shuffle(entries []merge.Entry) {
	seed := make([]byte, 0, len(entries)*len(sig.Hash{}))
	for _, e := range entries {
		seed = append(seed, e.Batch.Digest[:]...)
	}
	for i := len(entries) - 1; i > 0; i-- {
		random := sig.Sum("quorate/1/rcc-order", seed)
		seed = random[:]
		j := binary.BigEndian.Uint64(random[:]) % uint64(i+1)
		entries[i], entries[j] = entries[j], entries[i]
	}
}

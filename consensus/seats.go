package consensus

import (
	"math/bits"

	"github.com/quorate-net/quorate/internal/vote"
)

// Seats is a set of validators. The zero value is empty.
type Seats [vote.MaxValidators / 64]uint64

// Add puts a seat in the set.
func (s *Seats) Add(seat int) { s[seat/64] |= 1 << (seat % 64) }

// Remove takes a seat out of the set.
func (s *Seats) Remove(seat int) { s[seat/64] &^= 1 << (seat % 64) }

// Has reports whether a seat is in the set.
func (s Seats) Has(seat int) bool { return seat >= 0 && s[seat/64]&(1<<(seat%64)) != 0 }

// Len is the number of seats in the set.
func (s Seats) Len() (n int) {
	for _, word := range s {
		n += bits.OnesCount64(word)
	}
	return n
}

// Nth returns the seat that has n of the set before it. There must be one.
func (s Seats) Nth(n int) (seat int) {
	for ; n > 0 || !s.Has(seat); seat++ {
		if s.Has(seat) {
			n--
		}
	}
	return seat
}

package p2p

import (
	"github.com/quorate-net/quorate/membership"
)

// Lineage is the chain of epochs. The latest says who the members are.
type Lineage interface {
	Latest() *membership.Epoch
	// At returns an epoch by its number, or nil.
	At(number uint64) *membership.Epoch
	// Changed returns a channel that closes at the next epoch.
	Changed() <-chan struct{}
	// Handover returns the certificate that ends an epoch, or nil.
	Handover(epoch uint64) []byte
	// Extend verifies such a certificate, and adds its epoch.
	Extend(handover []byte) error
}

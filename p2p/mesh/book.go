package mesh

import (
	"bytes"
	"maps"
	"slices"
	"sync"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/quorate-net/quorate/p2p"
)

// addressBook holds the newest record of each member.
type addressBook struct {
	mu      sync.Mutex
	records map[peer.ID]p2p.Record
	// changed is closed and replaced at each change.
	changed chan struct{}
}

func newBook() *addressBook {
	return &addressBook{records: map[peer.ID]p2p.Record{}, changed: make(chan struct{})}
}

// add verifies a record, and keeps it if it is wanted and newer.
func (b *addressBook) add(signed []byte, wanted func(peer.ID) bool) (r p2p.Record, kept bool) {
	if b.holds(signed) {
		return p2p.Record{}, false
	}
	r, err := p2p.OpenRecord(signed)
	if err != nil || !wanted(r.ID) {
		return p2p.Record{}, false
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if !r.Supersedes(b.records[r.ID]) {
		return p2p.Record{}, false
	}
	b.records[r.ID] = r
	close(b.changed)
	b.changed = make(chan struct{})
	return r, true
}

func (b *addressBook) remove(id peer.ID) {
	b.mu.Lock()
	defer b.mu.Unlock()
	delete(b.records, id)
}

func (b *addressBook) holds(signed []byte) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, r := range b.records {
		if bytes.Equal(r.Signed, signed) {
			return true
		}
	}
	return false
}

func (b *addressBook) get(id peer.ID) p2p.Record {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.records[id]
}

// all returns the signed records, and a channel that closes when they change.
func (b *addressBook) all() (signed [][]byte, changed <-chan struct{}) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, id := range slices.Sorted(maps.Keys(b.records)) {
		signed = append(signed, b.records[id].Signed)
	}
	return signed, b.changed
}

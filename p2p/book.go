package p2p

import (
	"bytes"
	"errors"
	"maps"
	"slices"
	"sync"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/record"
	"github.com/multiformats/go-multiaddr"

	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
)

const (
	maxRecord = 4 << 10
	maxAddrs  = 32
	maxBook   = vote.MaxValidators + 1
)

// Record is a member's addresses, signed by that member. Anyone may pass it on.
type Record struct {
	peer.AddrInfo
	// Signed is the libp2p envelope.
	Signed []byte
	seq    uint64
}

// Supersedes reports whether r is newer than another record of the same peer.
func (r Record) Supersedes(other Record) bool { return other.Signed == nil || r.seq > other.seq }

// OpenRecord verifies a signed peer record.
func OpenRecord(signed []byte) (Record, error) {
	if len(signed) > maxRecord {
		return Record{}, errors.New("the peer record is too large")
	}
	envelope, content, err := record.ConsumeEnvelope(signed, peer.PeerRecordEnvelopeDomain)
	if err != nil {
		return Record{}, err
	}
	r, ok := content.(*peer.PeerRecord)
	if !ok || !r.PeerID.MatchesPublicKey(envelope.PublicKey) || len(r.Addrs) > maxAddrs {
		return Record{}, errors.New("the peer record is not signed by its peer, or has too many addresses")
	}
	return Record{peer.AddrInfo{ID: r.PeerID, Addrs: r.Addrs}, bytes.Clone(signed), r.Seq}, nil
}

// signRecord numbers the record above floor, in case the clock has gone back.
func signRecord(key sig.PrivateKey, addrs []multiaddr.Multiaddr, floor uint64) (Record, error) {
	r := peer.PeerRecordFromAddrInfo(peer.AddrInfo{ID: PeerID(key), Addrs: addrs[:min(len(addrs), maxAddrs)]})
	r.Seq = max(r.Seq, floor+1)
	envelope, err := record.Seal(r, identity(key))
	if err != nil {
		return Record{}, err
	}
	signed, err := envelope.Marshal()
	if err != nil {
		return Record{}, err
	}
	return OpenRecord(signed)
}

// book holds the newest record of each member.
type book struct {
	mu      sync.Mutex
	records map[peer.ID]Record
	// changed is closed and replaced at each change.
	changed chan struct{}
}

func newBook() *book { return &book{records: map[peer.ID]Record{}, changed: make(chan struct{})} }

// add verifies a record, and keeps it if it is wanted and newer.
func (b *book) add(signed []byte, wanted func(peer.ID) bool) (r Record, kept bool) {
	if b.holds(signed) {
		return Record{}, false
	}
	r, err := OpenRecord(signed)
	if err != nil || !wanted(r.ID) {
		return Record{}, false
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if !r.Supersedes(b.records[r.ID]) {
		return Record{}, false
	}
	b.records[r.ID] = r
	close(b.changed)
	b.changed = make(chan struct{})
	return r, true
}

func (b *book) remove(id peer.ID) {
	b.mu.Lock()
	defer b.mu.Unlock()
	delete(b.records, id)
}

func (b *book) holds(signed []byte) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, r := range b.records {
		if bytes.Equal(r.Signed, signed) {
			return true
		}
	}
	return false
}

func (b *book) get(id peer.ID) Record {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.records[id]
}

// all returns the signed records, and a channel that closes when they change.
func (b *book) all() (signed [][]byte, changed <-chan struct{}) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, id := range slices.Sorted(maps.Keys(b.records)) {
		signed = append(signed, b.records[id].Signed)
	}
	return signed, b.changed
}

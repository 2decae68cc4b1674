package p2p

import (
	"bytes"
	"errors"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/record"
	"github.com/multiformats/go-multiaddr"

	"github.com/quorate-net/quorate/internal/sig"
)

const (
	maxRecord = 4 << 10
	// MaxAddrs is the most addresses in a record.
	MaxAddrs = 32
)

// Record is a member's addresses, signed by that member. Anyone may pass it on.
type Record struct {
	peer.AddrInfo
	// Signed is the libp2p envelope.
	Signed []byte
	// Seq rises with each record that the member signs.
	Seq uint64
}

// Supersedes reports whether r is newer than another record of the same peer.
func (r Record) Supersedes(other Record) bool { return other.Signed == nil || r.Seq > other.Seq }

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
	if !ok || !r.PeerID.MatchesPublicKey(envelope.PublicKey) || len(r.Addrs) > MaxAddrs {
		return Record{}, errors.New("the peer record is not signed by its peer, or has too many addresses")
	}
	return Record{peer.AddrInfo{ID: r.PeerID, Addrs: r.Addrs}, bytes.Clone(signed), r.Seq}, nil
}

// SignRecord numbers the record above floor, in case the clock has gone back.
func SignRecord(key sig.PrivateKey, addrs []multiaddr.Multiaddr, floor uint64) (Record, error) {
	r := peer.PeerRecordFromAddrInfo(peer.AddrInfo{ID: PeerID(key), Addrs: addrs[:min(len(addrs), MaxAddrs)]})
	r.Seq = max(r.Seq, floor+1)
	envelope, err := record.Seal(r, Identity(key))
	if err != nil {
		return Record{}, err
	}
	signed, err := envelope.Marshal()
	if err != nil {
		return Record{}, err
	}
	return OpenRecord(signed)
}

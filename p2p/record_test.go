package p2p

import (
	"testing"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/record"

	"github.com/quorate-net/quorate/membership/fixture"
)

func TestRecordMustBeSignedByItsOwnPeer(t *testing.T) {
	lie := peer.PeerRecordFromAddrInfo(peer.AddrInfo{ID: fixture.Member("A").PeerID})
	envelope, err := record.Seal(lie, Identity(fixture.Key("peer", "B")))
	fixture.Must(t, err)
	signed, err := envelope.Marshal()
	fixture.Must(t, err)
	if _, err := OpenRecord(signed); err == nil {
		t.Error("B can sign A's addresses")
	}
}

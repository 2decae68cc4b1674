package home

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/quorate-net/quorate/p2p"
)

// Peers is peers.json, which a node writes so that it needs no --peer again.
type Peers struct {
	Format int `json:"format"`
	// Given holds the addresses last passed with --peer.
	Given []string `json:"given"`
	// Records are the members' signed peer records, the node's own among them.
	Records [][]byte `json:"records"`
}

// Peers reads peers.json, which need not exist.
func (d Dir) Peers() (Peers, error) {
	var p Peers
	if err := readJSON(d.Path(PeersFile), "peers file", &p); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return p, fmt.Errorf("%w; delete the file and start the node with --peer", err)
	}
	return p, nil
}

// WritePeers writes peers.json.
func (d Dir) WritePeers(p Peers) error {
	p.Format = format
	return writeJSON(d.Path(PeersFile), p, public)
}

// KnownPeers returns every address in the home, for a client to dial.
func (d Dir) KnownPeers() ([]peer.AddrInfo, error) {
	cfg, err := d.Config()
	if err != nil {
		return nil, err
	}
	saved, err := d.Peers()
	if err != nil {
		return nil, err
	}
	peers, err := ParsePeers(slices.Concat(cfg.Peers, saved.Given))
	for _, signed := range saved.Records {
		if record, err := p2p.OpenRecord(signed); err == nil {
			peers = append(peers, record.AddrInfo)
		}
	}
	return peers, err
}

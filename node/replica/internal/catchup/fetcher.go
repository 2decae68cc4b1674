package catchup

import (
	"slices"
	"time"

	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/node/links"
	"github.com/quorate-net/quorate/node/replica/internal/peers"
	"github.com/quorate-net/quorate/node/replica/message"
)

// Config is what catch-up may use of its replica.
type Config struct {
	Ledger  *ledger.Ledger
	Lineage *ledger.Lineage
	Peers   *peers.Table
	Links   *links.Monitor
	// Send puts a message on the streams for catch-up.
	Send func(m message.Message, to ...*peers.Peer)
	// Received returns the bytes that have come from a peer on that stream.
	Received func(from *peers.Peer) uint64
}

// Fetcher gets a replica up to date.
type Fetcher struct {
	cfg       Config
	suppliers peers.States[supplier]
	lag       lag
	download  download
}

// NewFetcher returns one that has nothing to fetch yet.
func NewFetcher(cfg Config) *Fetcher { return &Fetcher{cfg: cfg} }

// Disconnected forgets the questions that a peer has not answered.
func (f *Fetcher) Disconnected(p *peers.Peer) {
	s := f.suppliers.Of(p)
	s.blocks, s.chunk = nil, nil
}

func (f *Fetcher) height() uint64 { return f.cfg.Ledger.Committed().Height }

func (f *Fetcher) timeout() time.Duration { return f.cfg.Links.Timeout }

// anyPeer reports whether some peer matches.
func (f *Fetcher) anyPeer(matches func(*peers.Peer, *supplier) bool) bool {
	return slices.ContainsFunc(f.cfg.Peers.All(), func(p *peers.Peer) bool { return matches(p, f.suppliers.Of(p)) })
}

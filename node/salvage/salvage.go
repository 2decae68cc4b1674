// Package salvage finds all that a stopped node knows of its chain, and lets that chain go on under a
// successor genesis. It is not an API for other programs.
//
// A node's ledger is not all of it. The newest blocks are only in the vote log, and the last of those may
// lack a certificate although a client holds a proof for them.
package salvage

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/home"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/store"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/node/replica"
	"github.com/quorate-net/quorate/node/votelog"
	"github.com/quorate-net/quorate/p2p"
)

// Chain is a node's ledger with the blocks of its vote log. Its speculative blocks are the unconfirmed ones.
// Nothing that is done to it reaches the node's files.
type Chain struct {
	*ledger.Ledger
	// Doubt says why the node may have acknowledged more than the chain holds, or is empty.
	Doubt string

	dir     home.Dir
	genesis *membership.Genesis
	self    peer.ID
	scratch *store.Scratch
}

// Open takes the node's stored ledger, and the genesis that it belongs to.
func Open(dir home.Dir, genesis *membership.Genesis, stored store.Reader, app ledger.Application) (*Chain, error) {
	card, err := home.ReadCard(dir.Path(home.CardFile))
	if err != nil {
		return nil, err
	}
	c := &Chain{dir: dir, genesis: genesis, self: card.PeerID, scratch: store.NewScratch(stored)}
	logged, err := c.replayVotes(app)
	if err != nil {
		return nil, err
	}
	c.Ledger, err = openLedger(c.scratch, genesis, app)
	if err != nil {
		return nil, err
	}
	restored, err := c.StoredUnconfirmed()
	if err != nil {
		return nil, err
	}
	return c, c.Speculate(append(logged, restored...))
}

func openLedger(s store.Store, genesis *membership.Genesis, app ledger.Application) (*ledger.Ledger, error) {
	lineage, err := ledger.LineageOf(genesis)
	if err != nil {
		return nil, err
	}
	return ledger.Open(s, lineage, app)
}

// replayVotes does in memory what the node would do at its start.
func (c *Chain) replayVotes(app ledger.Application) ([]ledger.Unconfirmed, error) {
	votes, err := copyVotes(c.dir.VotesPath(c.genesis))
	if err != nil {
		return nil, err
	}
	lineage, err := ledger.LineageOf(c.genesis)
	if err != nil {
		return nil, err
	}
	hasLog := len(votes.MemDir) > 0
	r, err := replica.Open(replica.Config{
		Lineage: lineage, Self: c.self, Key: c.dir.FindKey, App: app, Store: c.scratch, Votes: votes, Host: noHost{},
		Timeout: replica.DefaultTimeout, Unique: 1, AcceptLostVotes: true,
	})
	if err != nil {
		return nil, err
	}
	if err := c.checkLog(r.Status(time.Now()), hasLog, votes); err != nil {
		return nil, err
	}
	err = r.ReplayVotes(time.Now())
	return r.Unconfirmed(), err
}

// checkLog makes sure that a validator's log is not taken for empty when it is lost, or cannot be replayed.
func (c *Chain) checkLog(s replica.Status, hasLog bool, votes votesCopy) error {
	seat := s.Epoch.Seat(c.self)
	if seat < 0 || s.Epoch.Superseded() {
		return nil
	}
	_, hasKey := c.dir.FindKey(s.Epoch.Validators[seat].ValidatorKey)
	names, _ := votes.List()
	switch {
	case hasLog && !hasKey:
		return fmt.Errorf("the newest blocks are in the vote log, which cannot be replayed, as %s is unreadable or is not the key that the network lists; "+
			"put that key back, or to give up those blocks move %s away", c.dir.Path(home.ValidatorKey), votes.path)
	case !hasLog:
		c.Doubt = "this node has no vote log, so its chain ends where its ledger or its backup did"
	case slices.ContainsFunc(names, votelog.ShowsLoss):
		c.Doubt = "this node's vote log has lost records, so its chain may lack blocks that it had acknowledged"
	}
	return nil
}

// votesCopy is a vote log in memory, whose errors name the files on disk.
type votesCopy struct {
	votelog.MemDir
	path string
}

func (v votesCopy) Path(name string) string { return filepath.Join(v.path, name) }

func copyVotes(path string) (votesCopy, error) {
	votes := votesCopy{votelog.MemDir{}, path}
	entries, err := os.ReadDir(path)
	if errors.Is(err, fs.ErrNotExist) {
		return votes, nil
	}
	for _, entry := range entries {
		if err == nil && !entry.IsDir() {
			votes.MemDir[entry.Name()], err = os.ReadFile(votes.Path(entry.Name()))
		}
	}
	return votes, err
}

// Contents returns the chain as the entries of a store.
func (c *Chain) Contents() store.Reader { return ledger.WithUnconfirmed(c.scratch, c.Unconfirmed()) }

// noHost lets nothing that the replica signs leave it.
type noHost struct{}

func (noHost) Send(peer.ID, replica.Lane, []byte) {}
func (noHost) Traffic(peer.ID) p2p.Traffic        { return p2p.Traffic{} }
func (noHost) Publish([]byte)                     {}
func (noHost) Work(consensus.Job)                 {}
func (noHost) Connected(rpc.Client) bool          { return false }
func (noHost) Answer(rpc.Client, []byte)          {}
func (noHost) Committed(*ledger.Block)            {}
func (noHost) Dropped(sig.Hash, error)            {}

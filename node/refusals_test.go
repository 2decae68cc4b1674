package node_test

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/quorate-net/quorate/client"
	"github.com/quorate-net/quorate/home"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/kv"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/membership/fixture"
	"github.com/quorate-net/quorate/node"
)

func requireError(t *testing.T, what string, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("%s: got %v, want %q", what, err, want)
	}
}

func firstWatched(t *testing.T, db *client.Client, prefix string) error {
	for _, err := range db.Watch(t.Context(), prefix, 1) {
		return err
	}
	return nil
}

func TestAClientIsToldWhyItCannotConnect(t *testing.T) {
	c := newCluster(t, 1)
	stranger := home.Dir(filepath.Join(t.TempDir(), "home"))
	_, err := stranger.CreateNode("stranger", "", home.DefaultConfig())
	fixture.Must(t, errors.Join(err, os.Remove(stranger.Path(home.CardFile)), stranger.SetGenesisOnce(c.genesis)))

	_, err = client.Open(t.Context(), string(stranger))
	requireError(t, "without an address", err, "knows no node's address")
	addrs := client.WithPeers(c.nodes[0].Addrs()...)
	_, err = client.Open(t.Context(), string(stranger), addrs)
	requireError(t, "without an account", err, "does not know this account")
	_, err = client.Open(t.Context(), string(stranger), client.WithPeers("nonsense"))
	requireError(t, "with a bad address", err, "not a node's address")
}

func TestAClientRefusesWhatIsOverALimit(t *testing.T) {
	db := newCluster(t, 1).client(0)
	_, err := db.Submit(t.Context(), make([]byte, request.MaxSize))
	if !errors.Is(err, client.ErrLimit) {
		t.Errorf("a large transaction: %v", err)
	}
	_, err = db.History(t.Context(), strings.Repeat("k", kv.MaxKey+1), 0, 0)
	if !errors.Is(err, client.ErrLimit) {
		t.Errorf("the history of a long key: %v", err)
	}
}

func TestAClientIsToldWhatItMayNotRead(t *testing.T) {
	c := newCluster(t, 1)
	shop := home.Dir(filepath.Join(t.TempDir(), "home"))
	card, err := shop.CreateNode("shop", "", home.DefaultConfig())
	fixture.Must(t, errors.Join(err, shop.SetGenesisOnce(c.genesis)))
	account := membership.Account{Name: "shop", Key: card.AccountKey, Read: []string{"shop/"}}
	propose := membership.Action{Verb: membership.Propose, Change: membership.Change{Kind: membership.SetAccount, Account: account}, Open: time.Hour}
	_, err = c.client(0).Govern(t.Context(), codec.Encode(propose))
	fixture.Must(t, err)
	var db *client.Client
	fixture.Await(t, func() (err error) {
		db, err = client.Open(t.Context(), string(shop), client.WithPeers(c.nodes[0].Addrs()...))
		return err
	})
	defer db.Close()

	_, err = db.History(t.Context(), "secret", 0, 0)
	for _, err := range []error{err, firstWatched(t, db, "secret")} {
		if failure, ok := errors.AsType[*client.Failure](err); !ok || failure.Code != ledger.CodeForbidden {
			t.Errorf("got %v", err)
		}
	}
	_, err = db.Status(t.Context())
	requireError(t, "the status of a node that is not running", err, "shop does not answer")
}

func TestAWatchFromAPrunedBlockSaysSo(t *testing.T) {
	c := newCluster(t, 1)
	c.stop(0)
	c.settings = map[string]string{"retain_blocks": "1"}
	c.start(0)
	db := c.client(0)
	fixture.Await(t, func() error {
		_, err := db.Put(t.Context(), "k", nil)
		fixture.Must(t, err)
		if err := firstWatched(t, db, ""); !errors.Is(err, client.ErrPruned) {
			return fmt.Errorf("the watch gives %w", err)
		}
		return nil
	})
}

// A copy of the home stands for old keys in other hands.
func TestConfirmDeniesAReceiptOfAnotherHistory(t *testing.T) {
	c := newCluster(t, 1)
	c.stop(0)
	fork := &cluster{t: t, homes: []home.Dir{home.Dir(filepath.Join(t.TempDir(), "fork"))}, nodes: make([]*node.Node, 1)}
	fixture.Must(t, os.CopyFS(string(fork.homes[0]), os.DirFS(string(c.homes[0]))))
	put := func(db *client.Client) *client.Receipt {
		receipt, err := db.Put(t.Context(), "k", nil)
		fixture.Must(t, err)
		return receipt
	}
	fork.start(0)
	forger := fork.client(0)
	var forged []*client.Receipt
	for range 10 {
		forged = append(forged, put(forger))
	}
	fixture.Must(t, forger.Close())
	fork.stop(0)

	c.start(0)
	db := c.client(0)
	fixture.Must(t, db.Confirm(t.Context(), put(db)))
	for want, receipt := range map[string]*client.Receipt{
		"their block 1 is":  forged[0],
		"it is of block 10": forged[9],
		"it is for network": put(newCluster(t, 1).client(0)),
	} {
		requireError(t, "confirming", db.Confirm(t.Context(), receipt), want)
	}
}

package replica

import (
	"errors"
	"syscall"
	"testing"
	"time"

	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/store"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/membership/fixture"
	"github.com/quorate-net/quorate/node/replica/message"
	"github.com/quorate-net/quorate/node/votelog"
)

// successorConfig ends the peers' chain, and returns the settings of an empty replica under its successor.
func (r *rig) successorConfig() Config {
	g := fixture.Genesis("poe", 4)
	end, err := r.source.EndChain(func(*membership.Roster) (membership.Roster, error) { return g.FirstRoster(), nil })
	fixture.Must(r.t, err)
	end.Genesis, g.Predecessor = r.genesis, end

	cfg := r.cfg
	cfg.Store, cfg.Votes = store.NewMemory(), votelog.MemDir{}
	cfg.Lineage, err = ledger.LineageOf(g)
	fixture.Must(r.t, err)
	return cfg
}

func TestNoRequestWaitsInAnEpochBeforeTheRecovery(t *testing.T) {
	r := newRig(t, puts(t, 1)...)
	signedForTheOld := r.put()
	r.restart(t, r.successorConfig())

	_, _, err := r.admit(today, signedForTheOld, peerA, true)
	if !errors.Is(err, rpc.UnknownAccount) {
		t.Errorf("got %v", err)
	}
}

func TestACheckpointBeforeTheRecoveryBeginsNoSnapshot(t *testing.T) {
	r, now := newRig(t), today.Add(membership.Rest)
	r.commitAt(now, r.action("A", membership.Action{Verb: membership.Checkpoint}))
	r.commitAt(now, r.request(now.Add(time.Minute), puts(t, 1)[0]...))
	r.restart(t, r.successorConfig())

	r.Receive(now, peerA, message.Blocks{Height: 1, Blocks: r.past[:1]})
	if r.height() != 1 {
		t.Fatal("the block was not taken")
	}
	if !r.snapshots.Idle() {
		t.Error("it makes a snapshot that nobody can sign")
	}
}

// unreadableStore fails to list the blocks that await their decree.
type unreadableStore struct{ store.Store }

func (s unreadableStore) Scan(from, to string, visit store.Visit) error {
	if from == "u" {
		return syscall.EIO
	}
	return s.Store.Scan(from, to, visit)
}

func TestAReplicaDoesNotOpenIfItCannotAdoptTheDecreedBlocks(t *testing.T) {
	cfg := newRig(t).successorConfig()
	cfg.Store = unreadableStore{cfg.Store}
	if _, err := Open(cfg); !errors.Is(err, syscall.EIO) {
		t.Errorf("got %v", err)
	}
}

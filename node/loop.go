package node

import (
	"context"
	"fmt"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/node/replica"
)

const (
	inboxEvents = 1024
	inboxBytes  = 16 << 20
)

// event is input for the replica. It runs on the loop.
type event struct {
	bytes int
	run   func(now time.Time)
}

// inbox queues events, up to a number and a size. When it is full, readers wait,
// and the transport's flow control slows their peers.
type inbox struct {
	events chan event
	room   *semaphore.Weighted
}

func newInbox() *inbox {
	return &inbox{make(chan event, inboxEvents), semaphore.NewWeighted(inboxBytes)}
}

func (in *inbox) post(ctx context.Context, bytes int, run func(now time.Time)) error {
	if err := in.room.Acquire(ctx, int64(bytes)); err != nil {
		return err
	}
	select {
	case in.events <- event{bytes, run}:
		return nil
	case <-ctx.Done():
		in.room.Release(int64(bytes))
		return ctx.Err()
	}
}

// loop is the only goroutine that touches the replica. Each turn takes all the
// input that has arrived, so that it shares one step and one fsync.
func (n *Node) loop() {
	timer := time.NewTimer(0)
	defer timer.Stop()
	for {
		var began time.Time
		bytes := 0
		run := func(e event) {
			e.run(time.Now())
			bytes += e.bytes
		}
		select {
		case <-n.ctx.Done():
			return
		case <-timer.C:
			began = time.Now()
		case e := <-n.inbox.events:
			began = time.Now()
			run(e)
		}
		for range len(n.inbox.events) {
			run(<-n.inbox.events)
		}
		deadline, err := n.step()
		if err != nil {
			n.stop(err)
			return
		}
		turn := time.Since(began)
		n.replica.Worked(turn, turn+time.Duration(n.effort.Swap(0)))
		n.inbox.room.Release(int64(bytes))
		timer.Reset(time.Until(deadline))
	}
}

// noteEffort counts work off the loop towards the load, which excuses a slow commit.
func (n *Node) noteEffort(began time.Time) { n.effort.Add(int64(time.Since(began))) }

func (n *Node) step() (deadline time.Time, err error) {
	now := time.Now()
	deadline, err = n.replica.Step(now)
	if err == nil && n.waiters.acknowledges() {
		err = n.replica.SyncCommitted()
	}
	if err != nil {
		return deadline, fmt.Errorf("stopped, so as to acknowledge nothing that is not stored: %w", err)
	}
	n.publish(n.replica.Status(now))
	n.lastStep.Store(new(time.Now()))
	n.waiters.release()
	return deadline, nil
}

// publish shows a new status to other goroutines, and logs what matters in it.
func (n *Node) publish(s replica.Status) {
	was := n.status.Swap(&s)
	if s.Committed.Height > was.Committed.Height {
		n.grown.ring() // after a snapshot, which brings no block
	}
	// Keys that could not be read when the epoch began may have been mended since.
	if s.Epoch != was.Epoch || s.Voting && !was.Voting {
		n.enterEpoch(s.Epoch)
	}
	if s.Epoch.Number != was.Epoch.Number && s.Epoch.Number == n.lineage.Latest().Number {
		n.log.Info("entered a new epoch", "epoch", s.Epoch.Number, "validators", len(s.Epoch.Validators), "voting", s.Voting)
	}
	if s.Voting && !s.Epoch.Concurrent() && s.View > 0 && !s.Changing && (was.Changing || s.View != was.View) {
		n.log.Info("entered a new view", "view", s.View, "primary", s.Epoch.Validators[s.Primary].Name)
	}
	if s.Voting && s.Epoch == was.Epoch && s.Proposers != was.Proposers {
		n.log.Info("the running instances have changed", "proposers", s.Proposers.Len())
	}
	for _, e := range s.Evidence[len(was.Evidence):] {
		n.log.Error("a validator signed two conflicting votes", "validator", e.Validator, "first", e.First.String(), "second", e.Second.String())
	}
	// A state that lasts is logged, and so is progress; a passing one is not.
	switch {
	case s.NotReady == "" && n.loggedReason != "":
		n.log.Info("ready", "height", s.Committed.Height)
		n.loggedReason = ""
	case s.NotReady == "" || was.NotReady == "":
		n.logged = time.Now()
	case s.NotReady != n.loggedReason && time.Since(n.logged) > time.Second:
		n.log.Warn("not ready", "reason", s.NotReady)
		n.logged, n.loggedReason = time.Now(), s.NotReady
	}
}

// enterEpoch takes up new keys, and ends the sessions of removed accounts.
func (n *Node) enterEpoch(epoch *membership.Epoch) {
	n.sessions.dismissIf(func(c rpc.Client) bool { return epoch.Account(c.Account) == nil })
	if me := epoch.WithPeerID(n.card.PeerID); me != nil {
		if key, found := n.dir.FindKey(me.AccountKey); found {
			n.packer.SetKey(key)
		}
		if err := n.dir.PromoteKeys(*me); err != nil {
			n.log.Warn("cannot put the new keys in place", "error", err)
		}
	}
}

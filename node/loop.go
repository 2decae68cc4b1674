package node

import (
	"context"
	"fmt"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/quorate-net/quorate/internal/replica"
)

const (
	inboxEvents = 1024
	inboxBytes  = 32 << 20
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
		bytes := 0
		run := func(e event) {
			e.run(time.Now())
			bytes += e.bytes
		}
		select {
		case <-n.ctx.Done():
			return
		case <-timer.C:
		case e := <-n.inbox.events:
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
		n.inbox.room.Release(int64(bytes))
		timer.Reset(time.Until(deadline))
	}
}

func (n *Node) step() (deadline time.Time, err error) {
	now := time.Now()
	if deadline, err = n.replica.Step(now); err != nil {
		return deadline, fmt.Errorf("stopped, so as to acknowledge nothing that is not stored: %w", err)
	}
	n.publish(n.replica.Status(now))
	return deadline, nil
}

// publish shows a new status to other goroutines, and logs what matters in it.
func (n *Node) publish(s replica.Status) {
	was := n.status.Swap(&s)
	if !s.Changing && (was.Changing || s.View != was.View) {
		n.log.Info("entered a new view", "view", s.View, "primary", n.epoch.Members[s.Primary].Name)
	}
	for _, e := range s.Evidence[len(was.Evidence):] {
		n.log.Error("a validator signed two conflicting votes", "validator", e.Validator, "first", e.First.String(), "second", e.Second.String())
	}
	if s.NotReady == "" && was.NotReady != "" {
		n.log.Info("ready", "height", s.Committed.Height)
	} else if s.NotReady != "" && was.NotReady == "" && !s.Changing {
		n.log.Warn("not ready", "reason", s.NotReady)
	}
}

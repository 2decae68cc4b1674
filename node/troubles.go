package node

import (
	"fmt"
	"time"

	"github.com/quorate-net/quorate/api/diagnosis"
	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/membership"
)

const (
	machinePoll = time.Second
	// A write waits for two or three fsyncs, so at slowSync its callers notice.
	slowSync = 100 * time.Millisecond
	// The loop steps for each heartbeat, so a pause of longestStep is a step that has not ended.
	longestStep = 5 * time.Second
)

// watchMachine looks for what an operator should know before it stops the node.
func (n *Node) watchMachine() {
	findings := findingLog{log: n.log}
	for {
		if err := n.store.CheckPresent(); err != nil {
			n.stop(err)
		}
		found := n.findTroubles()
		n.troubles.Store(&found)
		findings.update(time.Now(), backend{n}.Status().Findings)
		n.net.SetNotice(rpc.Notice(found))
		if _, stalled := n.stalledFor(); !stalled && !n.status.Load().Voting {
			_ = n.inbox.post(n.ctx, 0, func(time.Time) { n.replica.LookForKey() })
		}
		select {
		case <-n.ctx.Done():
			return
		case <-time.After(machinePoll):
		}
	}
}

func (n *Node) findTroubles() []rpc.Trouble {
	found := n.dir.Troubles(false)
	if since, stalled := n.stalledFor(); stalled {
		found = append(found, rpc.Trouble{Code: rpc.DiskSlow, Detail: fmt.Sprintf("one step has lasted for %v", since)})
	} else if took := n.metrics.SyncTime(); took >= slowSync {
		found = append(found, rpc.Trouble{Code: rpc.DiskSlow, Detail: fmt.Sprintf("an fsync takes %v", rpc.MillisOf(took))})
	}
	if addrs, running := n.net.Twin(); running {
		found = append(found, rpc.Trouble{Code: rpc.RunsTwice, Detail: fmt.Sprintf("the other is at %v", addrs[:min(len(addrs), 1)])})
	}
	return found
}

// addTroubles also takes the node out of service for those that make its answers unreliable.
func (n *Node) addTroubles(s *rpc.Status) {
	s.Troubles = *n.troubles.Load()
	for _, t := range s.Troubles {
		keepsFromVoting := t.Code == rpc.Unreadable && !s.Ready && s.Role != membership.Validator.String()
		if t.Code == rpc.RunsTwice || keepsFromVoting {
			finding := diagnosis.OfTrouble(s.Name, t)
			s.Ready, s.Reason = false, finding.Problem+"; "+finding.Remedy
		}
	}
	if n.draining.Load() {
		s.Ready, s.Reason = false, "stopping"
	}
}

// stalledFor returns for how long the loop has been in one step, if that is too long. Its status is then out of date.
func (n *Node) stalledFor() (rpc.Millis, bool) {
	since := time.Since(*n.lastStep.Load())
	return rpc.MillisOf(since.Round(time.Second)), since > longestStep
}

func (b backend) NotReady() string {
	if since, stalled := b.stalledFor(); stalled {
		return fmt.Sprintf("stalled for %v, most likely on its disk", since)
	}
	return b.status.Load().NotReady
}

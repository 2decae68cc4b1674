package etcdapi

import (
	"context"
	"errors"
	"maps"
	"sync"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"golang.org/x/sync/errgroup"

	"github.com/quorate-net/quorate/ledger/kv/mvcc"
)

// A lease ends when some gateway has seen one stamp of it for its whole time to live, by its own monotonic clock.
// That gateway cannot have seen the stamp before the renewal that drew it was sent, and its revocation holds only
// for that stamp. So a lease never ends early, whatever the ledger's time or the order of the requests.

const (
	leasePoll = 250 * time.Millisecond
	// After a longer gap between two polls, nobody may have been able to renew, so all timers start afresh.
	longestGap = 2 * time.Second
	// mostRevocations bounds those in progress.
	mostRevocations = 256
)

// leaseTimers is safe for concurrent use.
type leaseTimers struct {
	mu     sync.Mutex
	timers map[int64]leaseTimer
}

type leaseTimer struct {
	mvcc.Lease
	// since is when this stamp was first seen.
	since time.Time
}

func (t leaseTimer) remaining() time.Duration {
	return max(time.Duration(min(t.TTL, longestTTL))*time.Second-time.Since(t.since), 0)
}

func newLeaseTimers() *leaseTimers { return &leaseTimers{timers: map[int64]leaseTimer{}} }

// see notes a lease as the ledger has given it, and returns the time that is left of it.
func (ts *leaseTimers) see(lease mvcc.Lease) time.Duration {
	ts.mu.Lock()
	defer ts.mu.Unlock()
	if lease.Stamp > ts.timers[lease.ID].Stamp {
		ts.timers[lease.ID] = leaseTimer{lease, time.Now()}
	}
	return ts.timers[lease.ID].remaining()
}

// seeAll takes a list that was read after a stamp had been drawn. A lease with a later stamp may be missing from it.
func (ts *leaseTimers) seeAll(leases []mvcc.Lease, drawn int64) {
	listed := map[int64]bool{}
	for _, lease := range leases {
		ts.see(lease)
		listed[lease.ID] = true
	}
	ts.mu.Lock()
	defer ts.mu.Unlock()
	maps.DeleteFunc(ts.timers, func(id int64, t leaseTimer) bool { return !listed[id] && t.Stamp <= drawn })
}

func (ts *leaseTimers) restart() {
	ts.mu.Lock()
	defer ts.mu.Unlock()
	for id, t := range ts.timers {
		ts.timers[id] = leaseTimer{t.Lease, time.Now()}
	}
}

func (ts *leaseTimers) expired() (leases []mvcc.Lease) {
	ts.mu.Lock()
	defer ts.mu.Unlock()
	for _, t := range ts.timers {
		if t.remaining() == 0 && len(leases) < mostRevocations {
			leases = append(leases, t.Lease)
		}
	}
	return leases
}

// forget drops a lease's timer, unless that is for a later stamp. If the lease is still there, the next list brings it back.
func (ts *leaseTimers) forget(lease mvcc.Lease) {
	ts.mu.Lock()
	defer ts.mu.Unlock()
	if ts.timers[lease.ID].Stamp == lease.Stamp {
		delete(ts.timers, lease.ID)
	}
}

// expireLeases runs until the server stops.
func (s *Server) expireLeases() {
	var listedAt int64
	polled := time.Now()
	for {
		select {
		case <-s.running.Done():
			return
		case <-time.After(leasePoll):
		}
		if s.health.Problem() != nil {
			continue
		}
		stamp, err := s.pollLeases(s.running, listedAt)
		if err != nil {
			continue
		}
		if time.Since(polled) > longestGap {
			s.leases.restart()
		}
		listedAt = stamp
		s.revokeExpired(s.running)
		polled = time.Now()
	}
}

// pollLeases lists them only if they have changed since the stamp of the last list.
func (s *Server) pollLeases(ctx context.Context, listedAt int64) (stamp int64, err error) {
	marks, err := s.ask(ctx, mvcc.Command{Verb: mvcc.Marks})
	if err != nil || marks.LastStamp == listedAt {
		return listedAt, err
	}
	leases, err := s.allLeases(ctx)
	if err == nil {
		s.leases.seeAll(leases, marks.LastStamp)
	}
	return marks.LastStamp, err
}

func (s *Server) revokeExpired(ctx context.Context) {
	for expired := s.leases.expired(); len(expired) > 0; expired = s.leases.expired() {
		began := time.Now()
		var revocations errgroup.Group
		for _, lease := range expired {
			revocations.Go(func() error { return s.expire(ctx, lease) })
		}
		err := revocations.Wait()
		if err != nil && ctx.Err() == nil {
			s.Log.Warn("cannot end a lease", "error", err)
		}
		// Renewals have waited just as long.
		if err != nil || time.Since(began) > longestGap {
			s.leases.restart()
			return
		}
	}
}

func (s *Server) expire(ctx context.Context, lease mvcc.Lease) error {
	_, err := s.revokeAt(ctx, lease.ID, lease.Stamp)
	if err != nil && !errors.Is(err, rpctypes.ErrGRPCLeaseNotFound) {
		return err
	}
	s.leases.forget(lease)
	return nil
}

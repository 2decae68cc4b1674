package metrics

import (
	"slices"
	"sync"
	"time"

	"github.com/quorate-net/quorate/node/votelog"
)

// Timed returns a directory that times its appends.
func (m *Metrics) Timed(dir votelog.Dir) votelog.Dir { return timedDir{dir, m} }

type timedDir struct {
	votelog.Dir
	metrics *Metrics
}

func (d timedDir) Append(name string, data []byte) error {
	began := time.Now()
	err := d.Dir.Append(name, data)
	took := time.Since(began)
	d.metrics.fsync.Observe(took.Seconds())
	if len(data) <= smallAppend {
		d.metrics.recentSyncs.add(took)
	}
	return err
}

// smallAppend is the most bytes whose time says more of the disk's latency than of its rate.
const smallAppend = 256 << 10

type recentSyncs struct {
	mu    sync.Mutex
	times [9]time.Duration
	next  int
	last  time.Time
}

func (r *recentSyncs) add(took time.Duration) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.times[r.next], r.last = took, time.Now()
	r.next = (r.next + 1) % len(r.times)
}

// SyncTime is the median of the vote log's last few fsyncs, or zero if there was none within a minute.
func (m *Metrics) SyncTime() time.Duration {
	m.recentSyncs.mu.Lock()
	times, last := m.recentSyncs.times, m.recentSyncs.last
	m.recentSyncs.mu.Unlock()
	if time.Since(last) > time.Minute {
		return 0
	}
	slices.Sort(times[:])
	return times[len(times)/2]
}

// Package monitor keeps asking the validators for their heights, so that a gateway knows whether it is
// ready. It is not an API for other programs.
package monitor

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/quorate-net/quorate/client"
)

// The validators are asked every idlePoll, and every eagerPoll while a caller awaits a block.
const (
	idlePoll  = 500 * time.Millisecond
	eagerPoll = 20 * time.Millisecond
)

// Monitor is safe for concurrent use.
type Monitor struct {
	backend client.Backend
	log     *slog.Logger
	stop    context.CancelFunc
	stopped chan struct{}
	// wanted has a signal while a caller awaits a block.
	wanted chan struct{}

	mu      sync.Mutex
	height  uint64
	problem error
	// probed is closed and replaced after each round of asking.
	probed chan struct{}
}

// Start asks once, and then goes on in the background until Stop.
func Start(backend client.Backend, log *slog.Logger) *Monitor {
	m := &Monitor{backend: backend, log: log, stopped: make(chan struct{}), wanted: make(chan struct{}, 1), probed: make(chan struct{})}
	var ctx context.Context
	ctx, m.stop = context.WithCancel(context.Background())
	m.probe(ctx)
	go m.run(ctx)
	return m
}

// Stop returns once the monitor has stopped.
func (m *Monitor) Stop() {
	m.stop()
	<-m.stopped
}

func (m *Monitor) run(ctx context.Context) {
	defer close(m.stopped)
	for {
		time.Sleep(eagerPoll)
		select {
		case <-ctx.Done():
			return
		case <-m.wanted:
		case <-time.After(idlePoll):
		}
		m.probe(ctx)
	}
}

func (m *Monitor) probe(ctx context.Context) {
	height, err := m.backend.Probe(ctx)
	if ctx.Err() != nil {
		return
	}
	m.mu.Lock()
	was := m.problem
	m.height, m.problem = max(m.height, height), err
	close(m.probed)
	m.probed = make(chan struct{})
	m.mu.Unlock()
	if err != nil && was == nil {
		m.log.Warn("not ready", "reason", err)
	} else if err == nil && was != nil {
		m.log.Info("ready", "height", height)
	}
}

// Problem says why no quorum has answered, or is nil.
func (m *Monitor) Problem() error {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.problem
}

// Height returns that of a block that is known to be committed.
func (m *Monitor) Height() uint64 {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.height
}

// AwaitHeight returns the height, once it is at least the one wanted.
func (m *Monitor) AwaitHeight(ctx context.Context, wanted uint64) (uint64, error) {
	for {
		m.mu.Lock()
		height, probed := m.height, m.probed
		m.mu.Unlock()
		if height >= wanted {
			return height, ctx.Err()
		}
		select {
		case m.wanted <- struct{}{}:
		default:
		}
		select {
		case <-probed:
		case <-ctx.Done():
			return height, ctx.Err()
		}
	}
}

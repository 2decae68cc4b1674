package experiment

import (
	"context"
	"fmt"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/lab/sim"
)

// Runner measures each setup only once, since the papers share many.
type Runner struct {
	large   bool
	measure func(sim.Setup) (sim.Measurement, error)
	// memory is shared by the runs under way, or held by a huge one alone.
	memory sync.RWMutex

	mu   sync.Mutex
	runs map[string]func() (sim.Measurement, error)
}

// NewRunner returns one that takes the experiments' large values too, or leaves them out.
func NewRunner(large bool) *Runner {
	return &Runner{large: large, measure: sim.Measure, runs: map[string]func() (sim.Measurement, error){}}
}

// skips reports whether the experiment has only values that this runner leaves out.
func (r *Runner) skips(e Experiment) bool { return len(e.Values) == 0 && !r.large }

// Run measures on several cores. The figures do not depend on the machine.
func (r *Runner) Run(ctx context.Context, e Experiment) (Result, error) {
	if r.skips(e) {
		return Result{}, fmt.Errorf("%s has only large runs; pass --large", e.Name)
	}
	if r.large {
		e.Values = slices.Concat(e.Values, e.LargeValues)
	}
	columns := len(e.Values)
	if e.Step > 0 {
		columns = 1
	}
	result := Result{e, make([][]sim.Measurement, len(e.Contenders))}
	for row := range result.Rows {
		result.Rows[row] = make([]sim.Measurement, columns)
	}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(r.runsAtOnce())
	// The longest runs start first, so that all cores finish together.
	for column := columns - 1; column >= 0; column-- {
		for row := range e.Contenders {
			group.Go(func() error { return r.fill(ctx, result, row, column) })
		}
	}
	return result, group.Wait()
}

func (r *Runner) fill(ctx context.Context, result Result, row, column int) error {
	if ctx.Err() != nil {
		return ctx.Err()
	}
	c := result.Contenders[row]
	setup := result.Setup(c, result.Values[column])
	m, err := r.measureOnce(setup)
	if err != nil {
		return fmt.Errorf("%s, %s at %s: %w", result.Name, c.Name, result.label(column), err)
	}
	if c.countsAs > 0 {
		m.OpsPerSec *= float64(c.countsAs) / float64(setup.Ops)
	}
	if pending := setup.Pending * max(1, len(setup.Regions)); setup.Lap > 0 && setup.Lap < pending {
		m.Median = 0 // the run ends before its queues have their lasting length
	}
	result.Rows[row][column] = m
	if result.Step > 0 {
		result.Rows[row] = result.overTime(m, setup.Ops)
	}
	return nil
}

func (r *Runner) measureOnce(s sim.Setup) (sim.Measurement, error) {
	key := describe(s)
	r.mu.Lock()
	if r.runs[key] == nil {
		r.runs[key] = sync.OnceValues(func() (sim.Measurement, error) { return r.measureInTurn(s) })
	}
	run := r.runs[key]
	r.mu.Unlock()
	return run()
}

// describe gives equal setups the same text.
func describe(s sim.Setup) string {
	s.Protocol = consensus.Protocol{Name: s.Protocol.Name}
	return fmt.Sprintf("%+v", s)
}

func (e Experiment) overTime(m sim.Measurement, ops int) []sim.Measurement {
	steps := make([]sim.Measurement, len(e.Values))
	for _, at := range m.Accepted {
		steps[min(int(at/e.Step), len(steps)-1)].OpsPerSec += float64(ops) / e.Step.Seconds()
	}
	return steps
}

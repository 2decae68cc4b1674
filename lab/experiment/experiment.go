// Package experiment runs the papers' experiments on the simulator's model of machines and
// links, and writes their tables and plots. It is not an API for other programs.
package experiment

import (
	"context"
	"fmt"
	"runtime"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/lab/sim"
)

// Experiment is some protocols, each measured at some values of one variable.
type Experiment struct {
	Name, Title, Method, Variable string
	Protocols                     []consensus.Protocol
	Values                        []int
	// Labels stand for the values, if they are not numbers.
	Labels []string
	Setup  func(p consensus.Protocol, value int) sim.Setup
	// With a Step, the values are milliseconds, and one run gives the throughput of
	// the step that ends at each.
	Step time.Duration
}

// Result has a row for each protocol, and in it a measurement for each value.
type Result struct {
	Experiment
	Rows [][]sim.Measurement
}

// Run measures on all cores. The figures do not depend on the machine.
func (e Experiment) Run(ctx context.Context) (Result, error) {
	r := Result{e, make([][]sim.Measurement, len(e.Protocols))}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(runtime.GOMAXPROCS(0))
	for row, p := range e.Protocols {
		r.Rows[row] = make([]sim.Measurement, len(e.Values))
		for column, value := range e.Values {
			if e.Step > 0 && column > 0 {
				break
			}
			group.Go(func() (err error) {
				setup := e.Setup(p, value)
				setup.Protocol = p
				if ctx.Err() != nil {
					return ctx.Err()
				}
				r.Rows[row][column], err = sim.Measure(setup)
				if err != nil {
					return fmt.Errorf("%s, %s at %d: %w", e.Name, p.Name, value, err)
				} else if e.Step > 0 {
					r.Rows[row] = e.overTime(r.Rows[row][0], setup.Ops)
				}
				return nil
			})
		}
	}
	return r, group.Wait()
}

func (e Experiment) overTime(m sim.Measurement, ops int) []sim.Measurement {
	steps := make([]sim.Measurement, len(e.Values))
	for _, at := range m.Accepted {
		steps[min(int(at/e.Step), len(steps)-1)].OpsPerSec += float64(ops) / e.Step.Seconds()
	}
	return steps
}

func (e Experiment) label(column int) string {
	if e.Labels != nil {
		return e.Labels[column]
	}
	return fmt.Sprint(e.Values[column])
}

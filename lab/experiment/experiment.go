// Package experiment runs the papers' experiments on the simulator's model of machines and
// links, and writes their tables and plots. It is not an API for other programs.
package experiment

import (
	"fmt"
	"slices"
	"time"

	"github.com/quorate-net/quorate/lab/sim"
)

// Experiment is some contenders, each measured at some values of one variable.
type Experiment struct {
	Name, Title, Method, Variable string
	// The first contender is the one that the others are compared with.
	Contenders []Contender
	// LargeValues take minutes and gigabytes each, so they run only on request.
	Values, LargeValues []int
	// Labels stand for the values, if they are not numbers.
	Labels []string
	Setup  func(c Contender, value int) sim.Setup
	// With a Step, the values are milliseconds, and one run gives the throughput of
	// the step that ends at each.
	Step time.Duration
}

// Result has a row for each contender, and in it a measurement for each value.
type Result struct {
	Experiment
	Rows [][]sim.Measurement
}

// Paper is one paper's experiments, and the figures that it draws from them.
type Paper struct {
	Title       string
	Experiments []Experiment
	Claims      []Claim
}

// Papers are in the order of the report.
var Papers = []Paper{poePaper, poeJournalPaper, rccPaper, pvpPaper, geobftPaper}

// All returns every experiment, in the order of the report.
func All() (all []Experiment) {
	for _, p := range Papers {
		all = append(all, p.Experiments...)
	}
	return append(all, furtherExperiments...)
}

func (e Experiment) label(column int) string {
	if e.Labels != nil {
		return e.Labels[column]
	}
	return fmt.Sprint(e.Values[column])
}

// row returns a contender's measurements.
func (r Result) row(c Contender) []sim.Measurement {
	return r.Rows[slices.IndexFunc(r.Contenders, func(other Contender) bool { return other.Name == c.Name })]
}

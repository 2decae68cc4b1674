package experiment

import (
	"fmt"
	"slices"
	"strings"

	"github.com/quorate-net/quorate/lab/sim"
)

// Claim is a headline figure of a paper, and the way to take ours from an experiment.
type Claim struct {
	text, published, experiment string
	figure                      func(Result) string
}

// Headlines returns the table of all claims. The results are by the experiments' names.
func Headlines(results map[string]Result) string {
	var b strings.Builder
	b.WriteString("| figure | the paper | simulated, with our costs | simulated, in the paper's setting |\n|---|---|---|---|\n")
	for _, p := range Papers {
		fmt.Fprintf(&b, "| **%s** | | | |\n", p.Title)
		for _, c := range p.Claims {
			fmt.Fprintf(&b, "| %s | %s |", c.text, c.published)
			for _, name := range []string{c.experiment, c.experiment + asPublished} {
				if r, ran := results[name]; ran {
					fmt.Fprintf(&b, " %s", c.figure(r))
				}
				b.WriteString(" |")
			}
			b.WriteString("\n")
		}
	}
	return b.String()
}

// over gives the range of the throughput of the best of some contenders, over that of another.
func over(other Contender, best ...Contender) func(Result) string {
	return func(r Result) string {
		var ratios []float64
		for column, base := range r.row(other) {
			var most float64
			for _, c := range best {
				most = max(most, r.row(c)[column].OpsPerSec)
			}
			ratios = append(ratios, most/base.OpsPerSec)
		}
		return span(ratios)
	}
}

// inLastColumn narrows a figure to the largest value that ran.
func inLastColumn(figure func(Result) string) func(Result) string {
	return func(r Result) string { return r.inColumn(len(r.Values)-1, figure) }
}

func inEachColumn(figure func(Result) string) func(Result) string {
	return func(r Result) string {
		figures := make([]string, len(r.Values))
		for column := range figures {
			figures[column] = r.inColumn(column, figure)
		}
		return strings.Join(figures, ", ")
	}
}

func (r Result) inColumn(column int, figure func(Result) string) string {
	part := r
	part.Rows = make([][]sim.Measurement, len(r.Rows))
	for i, row := range r.Rows {
		part.Rows[i] = row[column : column+1]
	}
	return figure(part) + " with " + r.label(column)
}

// latencyOver gives the range of one contender's median latency over another's, where both are known.
func latencyOver(other, c Contender) func(Result) string {
	return func(r Result) string {
		var ratios []float64
		for column, base := range r.row(other) {
			if m := r.row(c)[column]; m.Median > 0 && base.Median > 0 {
				ratios = append(ratios, m.Median.Seconds()/base.Median.Seconds())
			}
		}
		return span(ratios)
	}
}

// requestsPerSecond gives one measurement, whose requests have so many operations.
func requestsPerSecond(c Contender, column, ops int) func(Result) string {
	return func(r Result) string { return thousands(r.row(c)[column].OpsPerSec / float64(ops)) }
}

func span(ratios []float64) string {
	low, high := ratio(slices.Min(ratios)), ratio(slices.Max(ratios))
	if low == high {
		return low
	}
	return low + " to " + high
}

func ratio(x float64) string {
	if x >= 10 {
		return thousands(x)
	}
	return fmt.Sprintf("%.2f", x)
}

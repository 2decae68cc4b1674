package main

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"
)

const mebibyte = 1 << 20

type measurement struct {
	// rate is in operations a second, and median is the latency of a call.
	rate   float64
	median time.Duration
	// written and kept are a server's bytes on disk for each byte of large values.
	written, kept float64
	peakMemory    float64
}

func (m measurement) String() string {
	return fmt.Sprintf("%.0f/s, a median of %.2f ms", m.rate, m.median.Seconds()*1000)
}

type resultKey struct{ system, load string }

type results map[resultKey][]measurement

func (r results) add(system, load string, m measurement) {
	key := resultKey{system, load}
	r[key] = append(r[key], m)
}

// median returns the run with the median rate.
func (r results) median(system, load string) (m measurement, measured bool) {
	runs := slices.SortedFunc(slices.Values(r[resultKey{system, load}]), func(a, b measurement) int { return cmp.Compare(a.rate, b.rate) })
	if len(runs) == 0 {
		return m, false
	}
	return runs[len(runs)/2], true
}

// print writes Markdown.
func (r results) print(w io.Writer, loads []load) error {
	var table, notes strings.Builder
	table.WriteString("| load | Quorate | etcd | Quorate's rate over etcd's |\n|---|---|---|---|\n")
	for _, l := range loads {
		ours, _ := r.median("quorate", l.name)
		theirs, compared := r.median("etcd", l.name)
		if compared {
			fmt.Fprintf(&table, "| %s | %s | %s | %.2f |\n", l.name, l.show(ours), l.show(theirs), ours.rate/theirs.rate)
		} else {
			fmt.Fprintf(&table, "| %s | %s | | |\n", l.name, l.show(ours))
		}
		if ours.written > 0 {
			fmt.Fprintf(&notes, "For each byte of large values, a Quorate node wrote %.1f bytes and kept %.1f.\n", ours.written, ours.kept)
		}
	}
	fmt.Fprintf(&notes, "A Quorate node used at most %.0f MiB of memory.\n", r.peakMemory("quorate")/mebibyte)
	if peak := r.peakMemory("etcd"); peak > 0 {
		fmt.Fprintf(&notes, "An etcd member used at most %.0f MiB.\n", peak/mebibyte)
	}
	_, err := fmt.Fprintf(w, "%s\n%s", &table, &notes)
	return err
}

func (l load) show(m measurement) string {
	if l.callers == 1 {
		return fmt.Sprintf("%.2f ms", m.median.Seconds()*1000)
	}
	return fmt.Sprintf("%.0f/s", m.rate)
}

func (r results) peakMemory(system string) (peak float64) {
	for key, runs := range r {
		for _, m := range runs {
			if key.system == system {
				peak = max(peak, m.peakMemory)
			}
		}
	}
	return peak
}

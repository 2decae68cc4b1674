package experiment

import (
	"encoding/xml"
	"os"
	"strings"
	"testing"

	"github.com/quorate-net/quorate/lab/sim"
	"github.com/quorate-net/quorate/membership/fixture"
)

// The whole report takes minutes, so this checks one row of it.
func TestTheReportIsWhatTheModelGives(t *testing.T) {
	e := All()[0]
	e.Values = e.Values[:1]
	r, err := NewRunner(false).Run(t.Context(), e)
	fixture.Must(t, err)
	report, err := os.ReadFile("../../docs/experiments/README.md")
	fixture.Must(t, err)
	if _, table, _ := strings.Cut(r.Markdown(), "| replicas |"); table == "" || !strings.Contains(string(report), table) {
		t.Errorf("the model now gives this; run quorate sim experiments:\n%s", table)
	}

	r.Title, r.Values = "<&>", []int{4, 4}
	for i, row := range r.Rows {
		r.Rows[i] = append(row, row[0])
	}
	var plot struct {
		Lines []string `xml:"polyline"`
	}
	if err := xml.Unmarshal([]byte(r.SVG()), &plot); err != nil || len(plot.Lines) != len(e.Contenders) {
		t.Errorf("the plot has %d lines: %v", len(plot.Lines), err)
	}
}

func TestTheManualHasTheReportsHeadlines(t *testing.T) {
	report, err := os.ReadFile("../../docs/experiments/README.md")
	fixture.Must(t, err)
	manual, err := os.ReadFile("../../docs/experiments.md")
	fixture.Must(t, err)
	_, rest, _ := strings.Cut(string(report), "## Beside the papers\n")
	table, _, _ := strings.Cut(rest, "\n## ")
	if table == "" || !strings.Contains(string(manual), table) {
		t.Errorf("docs/experiments.md lacks this table:\n%s", table)
	}
}

func TestAnExperimentOfOnlyLargeRunsSaysSo(t *testing.T) {
	_, err := NewRunner(false).Run(t.Context(), Experiment{Name: "regions", LargeValues: []int{2}})
	if err == nil || !strings.Contains(err.Error(), "--large") {
		t.Errorf("the error is %v", err)
	}
}

// Pairings nearly fill the paper's four threads, so the cost of one more would tip the run over.
func TestRCCOverSBFTKeepsToTheFastPathWithoutAFailure(t *testing.T) {
	const n = 4
	m, err := sim.Measure(googleCloud.applyTo(rccSBFT, rccSBFT.saturated(n)))
	fixture.Must(t, err)
	// The proposal, the shares, their certificate and the checkpoints make four messages for each backup.
	if m.Messages > 4.5*(n-1) {
		t.Errorf("%.1f messages for each batch", m.Messages)
	}
}

package main

import (
	"errors"
	"strings"
	"testing"
)

const sample = "lab/checks/testdata/sample"

func TestSurvivorsAreReported(t *testing.T) {
	if testing.Short() {
		t.Skip("builds a test binary")
	}
	var out strings.Builder
	err := run(t.Context(), options{scope: []string{sample + "/sample.go"}, tests: []string{"./" + sample}}, &out)
	if !errors.Is(err, errSurvivors) {
		t.Errorf("got %v, want survivors", err)
	}
	want := `sample.go:20: n < 0
sample.go:52: n.disk.Sync()
sample.go: 8 tried, 2 survive
in all: 8 tried, 2 survive
`
	if got := strings.ReplaceAll(out.String(), sample+"/", ""); got != want {
		t.Errorf("got:\n%swant:\n%s", got, want)
	}
}

func TestFilters(t *testing.T) {
	checks := []check{{file: "consensus/pvp/chain.go"}, {file: "consensus/engine.go"}, {file: "client/call.go"}}
	for place, want := range map[string]int{
		"./...": 3, "./consensus/...": 2, "consensus/pvp/": 1, "client/call.go": 1, "consensus/pv": 0,
	} {
		got, err := filter(checks, []string{place})
		if len(got) != want || (err != nil) != (want == 0) {
			t.Errorf("%s chooses %d checks, want %d; error: %v", place, len(got), want, err)
		}
	}
}

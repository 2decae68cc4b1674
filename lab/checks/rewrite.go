package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

// wrappers has the text that goes around each kind of check. None adds a line, so
// a failing test reports true positions.
var wrappers = map[kind]struct{ before, after string }{
	refusal:   {"checkprobe.Refusal(%q, ", ")"},
	admission: {"checkprobe.Admission(%q, ", ")"},
	verdict:   {"checkprobe.Verdict(%q, ", ")"},
	failCall:  {"if checkprobe.Refusal(%q, true) { ", " }"},
	syncFlag:  {"if checkprobe.Refusal(%q, true) { ", " }"},
	syncCall:  {"checkprobe.Sync(%q, func() error { return ", " })"},
}

const probeImport = `; import checkprobe "` + module + `/lab/checks/probe"`

var packageClause = regexp.MustCompile(`(?m)^package \w+`)

// rewrite puts a file's checks, which are sorted bySource, behind probes.
func rewrite(source []byte, checks []check) string {
	type insertion struct {
		offset int
		text   string
	}
	insertions := []insertion{{packageClause.FindIndex(source)[1], probeImport}}
	for _, c := range slices.Backward(checks) {
		insertions = append(insertions, insertion{c.end, wrappers[c.kind].after})
	}
	for _, c := range checks {
		insertions = append(insertions, insertion{c.start, fmt.Sprintf(wrappers[c.kind].before, c.id())})
	}
	slices.SortStableFunc(insertions, func(a, b insertion) int { return cmp.Compare(a.offset, b.offset) })
	var out strings.Builder
	copied := 0
	for _, in := range insertions {
		out.Write(source[copied:in.offset])
		out.WriteString(in.text)
		copied = in.offset
	}
	out.Write(source[copied:])
	return out.String()
}

// writeOverlay puts the rewritten files in dir, and returns their index for -overlay.
func writeOverlay(root, dir string, checks []check) (string, error) {
	byFile := map[string][]check{}
	for _, c := range checks {
		byFile[c.file] = append(byFile[c.file], c)
	}
	replace := map[string]string{}
	for file, checks := range byFile {
		original := filepath.Join(root, file)
		source, err := os.ReadFile(original)
		if err != nil {
			return "", err
		}
		replace[original] = filepath.Join(dir, strings.ReplaceAll(file, "/", "-"))
		err = os.WriteFile(replace[original], []byte(rewrite(source, checks)), 0o600)
		if err != nil {
			return "", err
		}
	}
	index, err := json.Marshal(map[string]map[string]string{"Replace": replace})
	if err != nil {
		return "", err
	}
	name := filepath.Join(dir, "overlay.json")
	return name, os.WriteFile(name, index, 0o600)
}

package sim

import (
	"encoding/json"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/quorate-net/quorate/membership/fixture"
)

// bugEnv names the one bug that is active in a build made with overlay.
const bugEnv = "PLANTED_BUG"

// overlay returns an index for -overlay that plants all the bugs at once, since
// a build takes far longer than catching one does.
func overlay(t *testing.T, bugs []plantedBug) string {
	dir, replace := t.TempDir(), map[string]string{}
	write := func(path, content string) {
		replace[path] = filepath.Join(dir, fmt.Sprint(len(replace), filepath.Base(path)))
		fixture.Must(t, os.WriteFile(replace[path], []byte(content), 0o600))
	}
	byFile := map[string][]plantedBug{}
	for _, bug := range bugs {
		byFile[bug.file] = append(byFile[bug.file], bug)
	}
	for file, bugs := range byFile {
		path, err := filepath.Abs(filepath.Join("..", "..", file))
		fixture.Must(t, err)
		write(path, plant(t, path, bugs))
		pkg := filepath.Dir(path)
		write(filepath.Join(pkg, "planted.go"), fmt.Sprintf("package %s\nimport \"os\"\nvar planted = os.Getenv(%q)\n", filepath.Base(pkg), bugEnv))
	}
	index, err := json.Marshal(map[string]map[string]string{"Replace": replace})
	fixture.Must(t, err)
	fixture.Must(t, os.WriteFile(filepath.Join(dir, "overlay.json"), index, 0o600))
	return filepath.Join(dir, "overlay.json")
}

// plant returns the file's source, in which each function that a bug edits
// starts by running an edited copy of itself if that bug is active.
func plant(t *testing.T, path string, bugs []plantedBug) string {
	data, err := os.ReadFile(path)
	fixture.Must(t, err)
	files := token.NewFileSet()
	file, err := parser.ParseFile(files, path, data, 0)
	fixture.Must(t, err)
	offset := func(pos token.Pos) int { return files.Position(pos).Offset }
	source, edits := string(data), map[string]int{}
	for _, decl := range slices.Backward(file.Decls) {
		fn, ok := decl.(*ast.FuncDecl)
		if !ok {
			continue
		}
		start, copies := offset(fn.Body.Lbrace), ""
		body, results := source[start:offset(fn.Body.End())], source[offset(fn.Type.Params.End()):start]
		for _, bug := range bugs {
			edited := body
			for pair := range slices.Chunk(bug.edits, 2) {
				edits[bug.name+pair[0]] += strings.Count(edited, pair[0])
				edited = strings.Replace(edited, pair[0], pair[1], 1)
			}
			call := fmt.Sprintf("return func()%s%s()", results, edited)
			if fn.Type.Results == nil {
				call = fmt.Sprintf("func()%s()\nreturn", edited)
			}
			if edited != body {
				copies += fmt.Sprintf("\nif planted == %q {\n%s\n}\n", bug.name, call)
			}
		}
		source = source[:start+1] + copies + source[start+1:]
	}
	for _, bug := range bugs {
		for pair := range slices.Chunk(bug.edits, 2) {
			if edits[bug.name+pair[0]] != 1 {
				t.Fatalf("the functions of %s must hold %q exactly once", bug.file, pair[0])
			}
		}
	}
	return source
}

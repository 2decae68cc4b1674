package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"go/ast"
	"go/importer"
	"go/parser"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"slices"
	"strings"
)

const module = "github.com/quorate-net/quorate"

// listed is a package as go list describes it.
type listed struct {
	ImportPath, Dir, Export   string
	GoFiles, Deps             []string
	TestGoFiles, XTestGoFiles []string
	TestImports, XTestImports []string
}

// relative is the package's directory, from the module's root.
func (p listed) relative() string { return strings.TrimPrefix(p.ImportPath, module+"/") }

func goCommand(ctx context.Context, dir string, args ...string) ([]byte, error) {
	var stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, "go", args...)
	cmd.Dir = dir
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("go %s: %w\n%s", args[0], err, &stderr)
	}
	return out, nil
}

func moduleRoot(ctx context.Context) (string, error) {
	out, err := goCommand(ctx, ".", "list", "-m", "-f", "{{.Dir}}")
	return strings.TrimSpace(string(out)), err
}

func list(ctx context.Context, root string, args ...string) ([]listed, error) {
	out, err := goCommand(ctx, root, append([]string{"list", "-json"}, args...)...)
	if err != nil {
		return nil, err
	}
	var packages []listed
	for decoder := json.NewDecoder(bytes.NewReader(out)); decoder.More(); {
		var p listed
		err := decoder.Decode(&p)
		if err != nil {
			return nil, err
		}
		packages = append(packages, p)
	}
	return packages, nil
}

// loadChecks returns the checks of the places, in the order of the source.
func loadChecks(ctx context.Context, root string, places []string) ([]check, error) {
	args := []string{"-export", "-deps"}
	for _, place := range places {
		if path.Ext(place) == ".go" {
			args = append(args, "./"+path.Dir(place))
		} else {
			args = append(args, "./"+place+"/...")
		}
	}
	packages, err := list(ctx, root, args...)
	if err != nil {
		return nil, err
	}
	exports := map[string]string{}
	for _, p := range packages {
		exports[p.ImportPath] = p.Export
	}
	positions := token.NewFileSet()
	imports := importer.ForCompiler(positions, "gc", func(name string) (io.ReadCloser, error) { return os.Open(exports[name]) })
	var checks []check
	for _, p := range packages {
		inScope := func(file string) bool { return within(path.Join(p.relative(), file), places) }
		if !slices.ContainsFunc(p.GoFiles, inScope) {
			continue
		}
		files, info, err := typeCheck(p, positions, imports)
		if err != nil {
			return nil, err
		}
		handlers := findHandlers(files, info)
		for i, name := range p.GoFiles {
			if inScope(name) {
				f := finder{file: path.Join(p.relative(), name), positions: positions, info: info, handlers: handlers}
				checks = append(checks, f.find(files[i])...)
			}
		}
	}
	slices.SortStableFunc(checks, bySource)
	return checks, nil
}

func typeCheck(p listed, positions *token.FileSet, imports types.Importer) ([]*ast.File, *types.Info, error) {
	var files []*ast.File
	for _, name := range p.GoFiles {
		file, err := parser.ParseFile(positions, filepath.Join(p.Dir, name), nil, parser.SkipObjectResolution)
		if err != nil {
			return nil, nil, err
		}
		files = append(files, file)
	}
	info := &types.Info{
		Types: map[ast.Expr]types.TypeAndValue{},
		Defs:  map[*ast.Ident]types.Object{},
		Uses:  map[*ast.Ident]types.Object{},
	}
	config := types.Config{Importer: imports}
	_, err := config.Check(p.ImportPath, positions, files, info)
	return files, info, err
}

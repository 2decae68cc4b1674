package e2e

import (
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/quorate-net/quorate/membership/fixture"
)

// eachSourceFile parses every Go file of the module. The path is relative to its root.
func eachSourceFile(t *testing.T, visit func(path string, files *token.FileSet, file *ast.File)) {
	files := token.NewFileSet()
	err := filepath.WalkDir("..", func(path string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		if entry.IsDir() && path != ".." && (entry.Name() == "testdata" || strings.HasPrefix(entry.Name(), ".")) {
			return fs.SkipDir
		}
		if filepath.Ext(path) != ".go" {
			return nil
		}
		file, err := parser.ParseFile(files, path, nil, parser.ParseComments)
		if err == nil {
			visit(strings.TrimPrefix(path, "../"), files, file)
		}
		return err
	})
	fixture.Must(t, err)
}

func TestTheClientLinksNeitherPubsubNorTheDatabase(t *testing.T) {
	list := exec.CommandContext(t.Context(), "go", "list", "-deps", "../client")
	out, err := list.Output()
	fixture.Must(t, err)
	for _, library := range []string{"go-libp2p-pubsub", "goleveldb"} {
		if strings.Contains(string(out), library) {
			t.Errorf("the client links %s", library)
		}
	}
}

func TestEachImportablePackageIsOfferedOrSaysThatItIsNot(t *testing.T) {
	offered := []string{"client", "ledger", "node", "testnet"}
	docs := map[string]string{}
	eachSourceFile(t, func(path string, _ *token.FileSet, file *ast.File) {
		dir := filepath.Dir(path)
		internal := slices.Contains(strings.Split(dir, "/"), "internal")
		if !internal && file.Name.Name != "main" && !strings.HasSuffix(path, "_test.go") {
			docs[dir] += strings.Join(strings.Fields(file.Doc.Text()), " ")
		}
	})
	for dir, text := range docs {
		if !slices.Contains(offered, dir) && !strings.Contains(text, "not an API for other programs") {
			t.Errorf("the documentation of %s does not say that it is not an API", dir)
		}
	}
}

func TestTheHeaderOfAnIfOrASwitchOnlyDeclares(t *testing.T) {
	eachSourceFile(t, func(_ string, files *token.FileSet, file *ast.File) {
		for node := range ast.Preorder(file) {
			var header ast.Stmt
			switch node := node.(type) {
			case *ast.IfStmt:
				header = node.Init
			case *ast.SwitchStmt:
				header = node.Init
			}
			assignment, assigns := header.(*ast.AssignStmt)
			if header != nil && (!assigns || assignment.Tok != token.DEFINE) {
				t.Errorf("%s: give this step a line of its own", files.Position(header.Pos()))
			}
		}
	})
}

package main

import (
	"go/ast"
	"go/token"
	"go/types"
	"regexp"
	"slices"
)

// The names by which functions are known. The package's doc gives their meaning.
var (
	receiverName = regexp.MustCompile(`^(Receive|Add|on[A-Z].*)$`)
	signerName   = regexp.MustCompile(`^(sign|CastSecondVote)$`)
	verifierName = regexp.MustCompile(`(?i)^(verify|check|validate|audit|compare|finish)`)
	decoderName  = regexp.MustCompile(`(?i)^(decode|parse|adopt)`)
)

// findHandlers returns those among a package's functions.
func findHandlers(files []*ast.File, info *types.Info) map[types.Object]bool {
	handlers := map[types.Object]bool{}
	for _, file := range files {
		for _, function := range functions(file) {
			receives := receiverName.MatchString(function.Name.Name)
			signs := false
			for node := range ast.Preorder(function.Body) {
				name := callee(node)
				if name == nil {
					continue
				}
				signs = signs || signerName.MatchString(name.Name)
				if receives {
					handlers[info.Uses[name]] = true
				}
			}
			if receives || signs {
				handlers[info.Defs[function.Name]] = true
			}
		}
	}
	return handlers
}

func functions(file *ast.File) (found []*ast.FuncDecl) {
	for _, decl := range file.Decls {
		if function, ok := decl.(*ast.FuncDecl); ok && function.Body != nil {
			found = append(found, function)
		}
	}
	return found
}

// callee returns the name of the function that a node calls, or nil.
func callee(node ast.Node) *ast.Ident {
	call, ok := node.(*ast.CallExpr)
	if !ok {
		return nil
	}
	switch function := call.Fun.(type) {
	case *ast.Ident:
		return function
	case *ast.SelectorExpr:
		return function.Sel
	}
	return nil
}

// calleeName is empty for a node that is no call.
func calleeName(node ast.Node) string {
	if name := callee(node); name != nil {
		return name.Name
	}
	return ""
}

// operands splits a chain of one operator.
func operands(e ast.Expr, operator token.Token) []ast.Expr {
	chain, ok := ast.Unparen(e).(*ast.BinaryExpr)
	if !ok || chain.Op != operator {
		return []ast.Expr{e}
	}
	return append(operands(chain.X, operator), operands(chain.Y, operator)...)
}

func lastStatement(block []ast.Stmt) ast.Stmt {
	if len(block) == 0 {
		return nil
	}
	return block[len(block)-1]
}

func isIdent(e ast.Expr, names ...string) bool {
	ident, ok := e.(*ast.Ident)
	return ok && slices.Contains(names, ident.Name)
}

func isFail(statement ast.Stmt) bool {
	s, ok := statement.(*ast.ExprStmt)
	return ok && calleeName(s.X) == "Fail"
}

// drops reports whether a branch gives up without a result.
func drops(branch []ast.Stmt) bool {
	switch last := lastStatement(branch).(type) {
	case nil:
		return true
	case *ast.BranchStmt:
		return last.Tok == token.CONTINUE
	case *ast.ReturnStmt:
		return len(last.Results) == 0 || isIdent(last.Results[0], "nil", "false")
	}
	return false
}

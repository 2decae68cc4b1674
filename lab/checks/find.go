package main

import (
	"cmp"
	"fmt"
	"go/ast"
	"go/printer"
	"go/token"
	"go/types"
	"slices"
	"strings"
)

// kind says how a check is disabled.
type kind int

const (
	refusal kind = iota
	admission
	verdict
	failCall
	syncCall
	syncFlag
)

// check is a stretch of source that can be disabled.
type check struct {
	kind kind
	// file is relative to the module's root, and start and end are offsets in it.
	file       string
	start, end int
	line       int
	text       string
}

func (c check) id() string { return fmt.Sprintf("%s:%d-%d", c.file, c.start, c.end) }

func (c check) String() string { return fmt.Sprintf("%s:%d: %s", c.file, c.line, c.text) }

// bySource puts a check before those inside it.
func bySource(a, b check) int {
	return cmp.Or(cmp.Compare(a.file, b.file), cmp.Compare(a.start, b.start), cmp.Compare(b.end, a.end))
}

// finder finds the checks of one file.
type finder struct {
	file      string
	positions *token.FileSet
	info      *types.Info
	handlers  map[types.Object]bool

	// function is the one being searched.
	function *ast.FuncDecl
	found    []check
}

func (f *finder) find(file *ast.File) []check {
	for _, function := range functions(file) {
		f.function = function
		f.findFinalAdmission()
		for node := range ast.Preorder(function) {
			f.visit(node)
		}
	}
	return f.found
}

func (f *finder) visit(node ast.Node) {
	switch node := node.(type) {
	case *ast.FuncDecl:
		f.findEarlyAdmissions(node.Body)
		f.findFailCalls(node.Body.List)
	case *ast.FuncLit:
		f.findEarlyAdmissions(node.Body)
	case *ast.IfStmt:
		f.findRefusals(node.Cond, node.Body.List)
	case *ast.SwitchStmt:
		f.findInCases(node)
	case *ast.CallExpr:
		f.findCall(node)
	case *ast.ReturnStmt:
		for _, result := range node.Results {
			if verifierName.MatchString(calleeName(result)) && f.info.TypeOf(result) == types.Typ[types.Bool] {
				f.add(admission, result)
			}
		}
	case *ast.AssignStmt:
		field, ok := node.Lhs[0].(*ast.SelectorExpr)
		if ok && field.Sel.Name == "Sync" && isIdent(node.Rhs[0], "true") {
			f.add(syncFlag, node)
		}
	}
}

func (f *finder) findInCases(s *ast.SwitchStmt) {
	for _, statement := range s.Body.List {
		clause := statement.(*ast.CaseClause)
		if s.Tag != nil || clause.List == nil {
			f.findFailCalls(clause.Body)
			continue
		}
		for _, condition := range clause.List {
			f.findRefusals(condition, clause.Body)
		}
	}
}

func (f *finder) findFailCalls(block []ast.Stmt) {
	for _, statement := range block {
		if isFail(statement) {
			f.add(failCall, statement)
		}
	}
}

func (f *finder) findCall(call *ast.CallExpr) {
	name := calleeName(call)
	switch {
	case !f.isError(call):
	case name == "Sync":
		f.add(syncCall, call)
	case verifierName.MatchString(name):
		f.add(verdict, call)
	}
}

func (f *finder) findRefusals(condition ast.Expr, branch []ast.Stmt) {
	inHandler := f.handlers[f.info.Defs[f.function.Name]]
	refuses := f.fails(branch) || inHandler && drops(branch)
	_, returns := lastStatement(branch).(*ast.ReturnStmt)
	for _, operand := range operands(condition, token.LOR) {
		tested := f.testedError(operand)
		if tested == nil && refuses || tested != nil && (refuses || returns) && f.fromDecoder(tested) {
			f.add(refusal, operand)
		}
	}
}

// findFinalAdmission finds the condition that all the rest of a receiver is under.
func (f *finder) findFinalAdmission() {
	last, ok := lastStatement(f.function.Body.List).(*ast.IfStmt)
	if ok && last.Else == nil && !drops(last.Body.List) && receiverName.MatchString(f.function.Name.Name) {
		f.addAdmissions(last.Cond)
	}
}

// findEarlyAdmissions finds the ways out of a function that ends by refusing.
func (f *finder) findEarlyAdmissions(body *ast.BlockStmt) {
	last, returns := lastStatement(body.List).(*ast.ReturnStmt)
	if !returns || !f.fails([]ast.Stmt{last}) && !slices.ContainsFunc(body.List, isFail) {
		return
	}
	for node := range ast.Preorder(body) {
		s, ok := node.(*ast.IfStmt)
		if !ok {
			continue
		}
		_, leaves := lastStatement(s.Body.List).(*ast.ReturnStmt)
		if leaves && !f.fails(s.Body.List) {
			f.addAdmissions(s.Cond)
		}
	}
}

func (f *finder) addAdmissions(condition ast.Expr) {
	for _, operand := range operands(condition, token.LAND) {
		if f.testedError(operand) == nil {
			f.add(admission, operand)
		}
	}
}

// fails reports whether a branch makes a new error or fails a decoder.
func (f *finder) fails(branch []ast.Stmt) bool {
	return slices.ContainsFunc(branch, func(statement ast.Stmt) bool {
		switch s := statement.(type) {
		case *ast.ReturnStmt:
			return slices.ContainsFunc(s.Results, f.isNewError)
		case *ast.AssignStmt:
			return slices.ContainsFunc(s.Rhs, f.isNewError)
		}
		return isFail(statement)
	})
}

func (f *finder) isError(e ast.Expr) bool {
	t := f.info.TypeOf(e)
	errorType := types.Universe.Lookup("error").Type().Underlying().(*types.Interface)
	return t != nil && types.Implements(t, errorType)
}

func (f *finder) isNewError(e ast.Expr) bool {
	if !f.isError(e) {
		return false
	}
	switch e := e.(type) {
	case *ast.CallExpr:
		name := calleeName(e)
		return name == "New" || name == "Errorf" || name == "Join" && slices.ContainsFunc(e.Args, f.isNewError)
	case *ast.CompositeLit, *ast.UnaryExpr:
		return true
	case *ast.SelectorExpr:
		return f.isGlobal(e.Sel)
	case *ast.Ident:
		return f.isGlobal(e)
	}
	return false
}

func (f *finder) isGlobal(name *ast.Ident) bool {
	object := f.info.ObjectOf(name)
	return object.Pkg() != nil && object.Parent() == object.Pkg().Scope()
}

// testedError returns the error that an operand compares with nil or hands to a
// function, or else nil.
func (f *finder) testedError(operand ast.Expr) ast.Expr {
	switch e := ast.Unparen(operand).(type) {
	case *ast.BinaryExpr:
		if f.isError(e.X) && isIdent(e.Y, "nil") {
			return e.X
		}
	case *ast.UnaryExpr:
		return f.testedError(e.X)
	case *ast.CallExpr:
		if len(e.Args) > 0 && f.isError(e.Args[0]) {
			return e.Args[0]
		}
	}
	return nil
}

// fromDecoder reports whether a variable was last set by a decoder.
func (f *finder) fromDecoder(err ast.Expr) bool {
	variable, ok := err.(*ast.Ident)
	if !ok {
		return false
	}
	source := ""
	for node := range ast.Preorder(f.function) {
		s, ok := node.(*ast.AssignStmt)
		if ok && s.End() <= variable.Pos() && isIdent(s.Lhs[len(s.Lhs)-1], variable.Name) {
			source = calleeName(s.Rhs[len(s.Rhs)-1])
		}
	}
	return decoderName.MatchString(source)
}

func (f *finder) add(k kind, node ast.Node) {
	start := f.positions.Position(node.Pos())
	end := f.positions.Position(node.End())
	var text strings.Builder
	_ = printer.Fprint(&text, f.positions, node) // a Builder does not fail
	oneLine := strings.Join(strings.Fields(text.String()), " ")
	c := check{kind: k, file: f.file, start: start.Offset, end: end.Offset, line: start.Line, text: oneLine}
	if !slices.ContainsFunc(f.found, func(other check) bool { return other.id() == c.id() }) {
		f.found = append(f.found, c)
	}
}

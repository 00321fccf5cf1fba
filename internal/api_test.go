package internal_test

import (
	"flag"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

var addNames = flag.Bool("add-names", false, "add new exported names to testdata/api.txt")

// Every exported name is a promise, so none may go, change or arrive unnoticed.
func TestExportedNamesAreThePromisedOnes(t *testing.T) {
	const path = "testdata/api.txt"
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	promised := strings.FieldsFunc(string(text), func(r rune) bool { return r == '\n' || r == '\r' })
	var exported []string
	for _, pkg := range []string{"client", "client/lock", "client/tuple", "cluster", "coordinator", "engine", "node", "storage"} {
		exported = append(exported, exports(t, pkg)...)
	}
	for _, name := range promised {
		if !slices.Contains(exported, name) {
			t.Errorf("gone or changed: %s", name)
		}
	}
	for _, name := range exported {
		if !slices.Contains(promised, name) && !*addNames {
			t.Errorf("new; unexport it, or promise it with \"make api\": %s", name)
		}
	}
	if slices.Sort(exported); *addNames && !t.Failed() {
		if err := os.WriteFile(path, []byte(strings.Join(exported, "\n")+"\n"), 0o644); err != nil {
			t.Fatal(err)
		}
	}
}

func exports(t *testing.T, pkg string) (names []string) {
	paths, _ := filepath.Glob(filepath.Join("..", pkg, "*.go"))
	for _, path := range slices.DeleteFunc(paths, func(p string) bool { return strings.HasSuffix(p, "_test.go") }) {
		file, err := parser.ParseFile(token.NewFileSet(), path, nil, parser.SkipObjectResolution)
		if err != nil {
			t.Fatal(err)
		}
		ast.FileExports(file)
		ast.Inspect(file, func(n ast.Node) bool {
			for _, d := range declarations(n) {
				names = append(names, pkg+"."+d)
			}
			_, function := n.(*ast.FuncDecl)
			return !function
		})
	}
	return names
}

func declarations(n ast.Node) (lines []string) {
	switch n := n.(type) {
	case *ast.FuncDecl:
		name := n.Name.Name
		if n.Recv != nil {
			name = strings.TrimPrefix(types.ExprString(n.Recv.List[0].Type), "*") + "." + name
		}
		if ast.IsExported(name) {
			return []string{name + fieldTypes(n.Type.Params) + " " + fieldTypes(n.Type.Results)}
		}
	case *ast.ValueSpec:
		for _, name := range n.Names {
			lines = append(lines, name.Name)
		}
	case *ast.TypeSpec:
		s, ok := n.Type.(*ast.StructType)
		if !ok {
			return []string{n.Name.Name + " " + types.ExprString(n.Type)}
		}
		lines = []string{n.Name.Name + " struct"}
		for _, f := range s.Fields.List {
			for _, name := range f.Names {
				lines = append(lines, fmt.Sprintf("%s.%s %s", n.Name, name, types.ExprString(f.Type)))
			}
		}
	}
	return lines
}

// fieldTypes leaves out the names, which a caller cannot depend on.
func fieldTypes(list *ast.FieldList) string {
	var each []string
	if list != nil {
		for _, f := range list.List {
			each = append(each, slices.Repeat([]string{types.ExprString(f.Type)}, max(len(f.Names), 1))...)
		}
	}
	return "(" + strings.Join(each, ", ") + ")"
}

package main

import (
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
	"strings"
	"testing"
)

// A fragment of Go in the manual may use these packages and variables without declaring them.
var fragmentImports = strings.Fields(`bytes context errors fmt log strconv strings testing time
	github.com/sgtdb/sgt/client github.com/sgtdb/sgt/client/lock github.com/sgtdb/sgt/client/tuple github.com/sgtdb/sgt/cluster`)

const fragmentVariables = `
var (
	ctx  context.Context
	db   *client.DB
	tx   *client.Tx
	snap *client.Snapshot
	err  error
)
`

func TestManualGoBlocksCompile(t *testing.T) {
	t.Parallel()
	files := token.NewFileSet()
	var parsed []*ast.File
	for _, page := range manualPages(t) {
		for _, block := range page.blocks {
			if block.language != "go" || isNotRun(page, block) {
				continue
			}
			if file, err := parseGoBlock(files, block); err != nil {
				t.Error(err)
			} else {
				parsed = append(parsed, file)
			}
		}
	}
	imports := importerFor(t, files, parsed)
	for _, file := range parsed {
		config := types.Config{Importer: imports, Error: func(err error) {
			// A fragment need not use all that it declares.
			if file.Name.Name != "fragment" || !strings.Contains(err.Error(), "and not used") {
				t.Error(err)
			}
		}}
		_, _ = config.Check(file.Name.Name, files, []*ast.File{file}, nil) // Error has seen them all
	}
}

// importerFor has the go command compile all that the files import, in one run.
func importerFor(t *testing.T, files *token.FileSet, parsed []*ast.File) types.Importer {
	args := []string{"list", "-export", "-f", "{{.ImportPath}} {{.Export}}"}
	for _, file := range parsed {
		for _, spec := range file.Imports {
			args = append(args, strings.Trim(spec.Path.Value, `"`))
		}
	}
	list := exec.CommandContext(t.Context(), "go", args...)
	list.Stderr = t.Output()
	out, err := list.Output()
	if err != nil {
		t.Fatal(err)
	}
	compiled := map[string]string{}
	for line := range strings.Lines(string(out)) {
		name, file, _ := strings.Cut(strings.TrimSpace(line), " ")
		compiled[name] = file
	}
	return importer.ForCompiler(files, "gc", func(name string) (io.ReadCloser, error) { return os.Open(compiled[name]) })
}

// parseGoBlock takes a whole file, declarations, or statements of a function that returns an error.
func parseGoBlock(files *token.FileSet, block codeBlock) (file *ast.File, err error) {
	header := "package fragment\n"
	for _, name := range fragmentImports {
		if strings.Contains(fragmentVariables+block.code, path.Base(name)+".") {
			header += fmt.Sprintf("import %q\n", name)
		}
	}
	header += fragmentVariables
	code := "\n//line " + block.place + "\n\n" + block.code
	for _, source := range []string{code, header + code, header + "func _() error {" + code + "return nil\n}"} {
		if file, err = parser.ParseFile(files, "", source, 0); err == nil {
			break
		}
	}
	return file, err
}

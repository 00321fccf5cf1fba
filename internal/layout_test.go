// Package internal_test checks the shape of the module: its imports, its exports
// and its README.
package internal_test

import (
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

const (
	sgt  = "github.com/sgtdb/sgt/"
	core = sgt + "coordinator/internal/"
	part = sgt + "storage/internal/"
	raft = "github.com/hashicorp/raft"
	grpc = "google.golang.org/grpc"
	bolt = "go.etcd.io/bbolt"
)

// list returns a field of "go list" for each package of the module.
func list(t *testing.T, field string) map[string][]string {
	out, err := exec.Command("go", "list", "-f", `{{.ImportPath}} {{join .`+field+` " "}}`, sgt+"...").Output()
	if err != nil {
		t.Fatal(err)
	}
	byPackage := map[string][]string{}
	for line := range strings.Lines(string(out)) {
		words := strings.Fields(line)
		byPackage[words[0]] = words[1:]
	}
	return byPackage
}

func TestImportsPointOneWay(t *testing.T) {
	noIO := []string{raft, grpc, bolt, sgt + "internal/link", sgt + "internal/disk"}
	tools := []string{sgt + "internal/ops", sgt + "internal/web", sgt + "internal/cli", sgt + "internal/theory", sgt + "internal/workload"}
	foundation := append(tools, sgt+"client", sgt+"coordinator", sgt+"storage", sgt+"engine", sgt+"node")
	deps := list(t, "Deps")
	for pkg, banned := range map[string][]string{
		sgt + "engine":                    {sgt},
		sgt + "coordinator":               append(tools, sgt+"storage", sgt+"client", sgt+"node"),
		core + "sequencer":                append(noIO, core+"placement", core+"consensus"),
		core + "placement":                append(noIO, core+"sequencer", core+"consensus", sgt+"engine"),
		core + "watch":                    append(noIO, core+"sequencer", core+"placement", core+"consensus", sgt+"engine"),
		core + "state":                    append(noIO, core, sgt+"engine"),
		core + "consensus":                {core + "sequencer", core + "placement", sgt + "engine"},
		sgt + "storage":                   append(tools, sgt+"engine", sgt+"coordinator", sgt+"client", raft),
		part + "datafile":                 {part, grpc, sgt + "internal/link"},
		part + "store":                    {part + "replica", part + "serve"},
		part + "replica":                  {part + "serve"},
		part + "serve":                    {part + "replica"},
		sgt + "internal/disk/pages":       {sgt, bolt},
		sgt + "client":                    append(tools, sgt+"engine", raft, bolt),
		sgt + "node":                      {sgt + "cluster", sgt + "internal/ops/localcluster", sgt + "internal/cli"},
		sgt + "internal/wire":             {sgt, grpc},
		sgt + "internal/link":             foundation,
		sgt + "internal/fetch":            foundation,
		sgt + "internal/disk":             foundation,
		sgt + "internal/tenants":          append(noIO, foundation...),
		sgt + "internal/rights":           append(noIO, foundation...),
		sgt + "internal/wake":             {sgt},
		sgt + "internal/text":             foundation,
		sgt + "internal/drawing":          foundation,
		sgt + "internal/theory/oracle":    {sgt + "engine"},
		sgt + "internal/chaos/listappend": {sgt + "engine"},
	} {
		if len(deps[pkg]) == 0 {
			t.Errorf("there is no package %s", pkg)
		}
		for _, dep := range deps[pkg] {
			if slices.ContainsFunc(banned, func(prefix string) bool { return strings.HasPrefix(dep, prefix) }) {
				t.Errorf("%s depends on %s", pkg, dep)
			}
		}
	}
}

// These packages only compute. Their callers tell them the time, so a test can replay them exactly.
func TestPurePackagesHaveNoIOClockOrGoroutine(t *testing.T) {
	pure := []string{sgt + "engine", core + "sequencer", core + "placement", core + "watch"}
	found := 0
	for pkg, names := range list(t, "GoFiles") {
		if !slices.ContainsFunc(pure, func(root string) bool { return within(pkg, root) }) {
			continue
		}
		found++
		for _, name := range names {
			source, err := os.ReadFile(filepath.Join("..", strings.TrimPrefix(pkg, sgt), name))
			if err != nil {
				t.Fatal(err)
			}
			for _, use := range impureUses(t, string(source)) {
				t.Errorf("%s/%s has %s", pkg, name, use)
			}
		}
	}
	if found < len(pure) {
		t.Errorf("found only %d of the packages %v", found, pure)
	}
}

func TestImpureUsesAreFound(t *testing.T) {
	got := impureUses(t, `package p
		import ("net/http"; "os"; clock "time")
		func f(then clock.Time) { go f(clock.Now().Add(clock.Second)) }`)
	if want := []string{"net/http", "os", "a goroutine", "time.Now"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func within(pkg, root string) bool { return pkg == root || strings.HasPrefix(pkg, root+"/") }

// impureUses lists where a Go file reaches beyond its arguments.
func impureUses(t *testing.T, source string) (uses []string) {
	outside := []string{"os", "net", "syscall", "context", "math/rand", "crypto/rand", "golang.org/x/sys", sgt + "internal/wake", sgt + "internal/host"}
	clockCalls := strings.Fields("Now Since Until Sleep After AfterFunc Tick NewTimer NewTicker")
	file, err := parser.ParseFile(token.NewFileSet(), "", source, parser.SkipObjectResolution)
	if err != nil {
		t.Fatal(err)
	}
	timeName := "time"
	for _, spec := range file.Imports {
		pkg := strings.Trim(spec.Path.Value, `"`)
		if slices.ContainsFunc(outside, func(root string) bool { return within(pkg, root) }) {
			uses = append(uses, pkg)
		}
		if pkg == "time" && spec.Name != nil {
			timeName = spec.Name.Name
		}
	}
	for node := range ast.Preorder(file) {
		switch node := node.(type) {
		case *ast.GoStmt:
			uses = append(uses, "a goroutine")
		case *ast.SelectorExpr:
			if types.ExprString(node.X) == timeName && slices.Contains(clockCalls, node.Sel.Name) {
				uses = append(uses, "time."+node.Sel.Name)
			}
		}
	}
	return uses
}

func TestOnlyConsensusImportsRaft(t *testing.T) {
	for pkg, imports := range list(t, "Imports") {
		if slices.Contains(imports, raft) && !strings.HasPrefix(pkg, core+"consensus") {
			t.Errorf("%s imports %s", pkg, raft)
		}
	}
}

// Package internal_test checks the shape of the module: its imports, its exports
// and its README.
package internal_test

import (
	"os/exec"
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
		sgt + "internal/disk":             foundation,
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

func TestOnlyConsensusImportsRaft(t *testing.T) {
	for pkg, imports := range list(t, "Imports") {
		if slices.Contains(imports, raft) && !strings.HasPrefix(pkg, core+"consensus") {
			t.Errorf("%s imports %s", pkg, raft)
		}
	}
}

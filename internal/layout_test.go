// Package internal_test checks the shape of the module: its imports and its exports.
package internal_test

import (
	"os/exec"
	"strings"
	"testing"
)

func TestImportsPointOneWay(t *testing.T) {
	const sgt = "github.com/sgtdb/sgt/"
	for pkg, banned := range map[string][]string{
		"engine":              {sgt},
		"coordinator":         {sgt + "storage", sgt + "client", sgt + "node"},
		"storage":             {sgt + "engine", sgt + "coordinator", sgt + "client", "github.com/hashicorp/raft"},
		"client":              {sgt + "engine", "github.com/hashicorp/raft", "go.etcd.io/bbolt"},
		"node":                {sgt + "cluster", sgt + "internal/localcluster"},
		"internal/oracle":     {sgt + "engine"},
		"internal/listappend": {sgt + "engine"},
	} {
		deps, err := exec.Command("go", "list", "-f", `{{join .Deps "\n"}}`, sgt+pkg).Output()
		if err != nil || len(deps) == 0 {
			t.Fatalf("go list %s: %v", pkg, err)
		}
		for dep := range strings.FieldsSeq(string(deps)) {
			for _, prefix := range banned {
				if strings.HasPrefix(dep, prefix) {
					t.Errorf("%s depends on %s", pkg, dep)
				}
			}
		}
	}
}

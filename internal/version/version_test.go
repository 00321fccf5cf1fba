package version

import (
	"os"
	"runtime/debug"
	"strings"
	"testing"
)

func TestTheVersionIsThatOfSgtAndNotOfTheProgramAroundIt(t *testing.T) {
	app := debug.Module{Path: "example.com/app", Version: "v9.0.0"}
	for want, info := range map[string]debug.BuildInfo{
		"v1.2.3+dirty":         {Main: debug.Module{Path: module, Version: "v1.2.3+dirty"}},
		"v1.2.4":               {Main: app, Deps: []*debug.Module{{Path: module, Version: "v1.2.4"}}},
		"v0.7.0+f4467bf.dirty": {Main: debug.Module{Path: module, Version: "v0.0.0-20260102030405-f4467bf01234+dirty"}},
		"v0.7.0+f4467bf":       {Main: app, Deps: []*debug.Module{{Path: module, Version: "v0.6.1-0.20260102030405-f4467bf01234"}}},
		"v0.7.0":               {Main: app, Deps: []*debug.Module{{Path: module, Version: "v1.2.4", Replace: &debug.Module{Path: "../sgt"}}}},
	} {
		if got := numbered("0.7.0", recorded(&info)); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestThePythonPackageHasTheSameNumber(t *testing.T) {
	project, err := os.ReadFile("../../clients/python/pyproject.toml")
	if err != nil || !strings.Contains(string(project), "\nversion = \""+Number+"\"\n") {
		t.Errorf("pyproject.toml does not have version %s (%v)", Number, err)
	}
}

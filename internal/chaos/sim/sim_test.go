//go:build longsim

// These tests take minutes, so "make test-sim" runs them and "make test" does not.

package sim

import (
	"context"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/sgtdb/sgt/internal/chaos/sim/overlay"
)

func build(t *testing.T, planted bool) Program {
	toolchain, err := overlay.FindToolchain()
	if err != nil {
		t.Fatal(err)
	}
	program, err := Build(context.Background(), toolchain, planted)
	if errors.Is(err, overlay.ErrUnsupported) {
		t.Skip(err)
	} else if err != nil {
		t.Fatal(err)
	}
	return program
}

func run(t *testing.T, p Program, seed uint64, o Options) Result {
	t.Helper()
	r, _, err := p.Run(t.Context(), seed, o)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

// What depends on addresses shows only if the collector runs at other times.
func TestASeedRepeats(t *testing.T) {
	t.Parallel()
	program, hashes := build(t, false), map[string]bool{}
	for seed := range uint64(20) {
		args := []string{"--duration", "5s"}
		seldom := run(t, program, seed, Options{Args: args, Env: []string{"GOGC=1000"}})
		often := run(t, program, seed, Options{Args: args, Env: []string{"GOGC=80"}})
		if seldom.Hash != often.Hash || hashes[often.Hash] || len(often.Broken) > 0 {
			t.Errorf("seed %d gives %+v, and then %+v", seed, seldom, often)
		}
		hashes[often.Hash] = true
	}
}

// catches says which check must fail for each bug, and names faults that make that take few seeds.
var catches = map[string]struct{ check, faults string }{
	"no-cycle-check":    {"the history is strictly serializable", "none"},
	"no-real-time":      {"the history is strictly serializable", "none"},
	"paper-gc":          {"the history is strictly serializable", "none"},
	"ack-before-append": {"no commit is lost", "kill,isolate"},
	"no-dedup":          {"each transfer is applied once", "kill,reset,slow-disk"},
	"no-fence":          {"no commit is lost", "kill,lead"},
	"no-confirmation":   {"no commit is lost", "split,drift"},
	"no-sync":           {"no commit is lost", "power"},
	"endless-turn":      {"long transactions finish, and turns end", "lose-holder"},
	"stale-cache":       {"no commit is lost", "none"},
	"stale-range":       {"no commit is lost", "none"},
	"stale-page":        {"errors are as documented", "lead,delay"},
	"stale-add":         {"each add is applied once", "none"},
	"watch-skips":       {"watchers get every commit", "none"},
	"early-expiry":      {"keys expire when due", "kill,lead"},
}

func TestTheChecksCatchEachPlantedBug(t *testing.T) {
	const maxSeeds = 200
	t.Parallel()
	program := build(t, true)
	for _, bug := range overlay.Bugs() {
		t.Run(bug, func(t *testing.T) {
			t.Parallel()
			want, out := catches[bug], t.TempDir()
			args := []string{"--duration", "10s", "--faults", want.faults, "--out", out}
			for seed := range uint64(maxSeeds) {
				r := run(t, program, seed, Options{Args: args, Env: []string{overlay.PlantedVariable + "=" + bug}})
				if want.check == "" || !slices.ContainsFunc(r.Broken, func(b string) bool { return strings.HasPrefix(b, want.check) }) {
					continue
				}
				t.Logf("caught by seed %d", seed)
				page, err := os.ReadFile(filepath.Join(Folder(out, seed), "report.html"))
				if !strings.Contains(string(page), "a check failed") {
					t.Errorf("the report does not tell of it: %v", err)
				}
				if r := run(t, program, seed, Options{Args: args}); len(r.Broken) > 0 {
					t.Errorf("the seed fails without the bug too: %q", r.Broken)
				}
				return
			}
			t.Errorf("in %d seeds, the check %q never failed", maxSeeds, want.check)
		})
	}
}

// A slower machine gets through fewer of them.
func TestTwoMinutesOfSeedsPass(t *testing.T) {
	build(t, false)
	out, err := exec.CommandContext(t.Context(), "../../../scripts/sim.sh", "1", "200", "--jobs", "1", "--stop-after", "2m", "--out", t.TempDir()).CombinedOutput()
	if err != nil || !strings.Contains(string(out), `{"seed":1,"hash":"`) {
		t.Errorf("%v\n%s", err, out)
	}
}

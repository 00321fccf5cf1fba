package overlay

import (
	"fmt"
	"path/filepath"
	"strings"
)

// PlantedVariable is the environment variable that turns a bug on, in a build that has them.
const PlantedVariable = "SGT_PLANTED"

// bug is a promise broken on purpose. In its edits, $ON is true if it is turned on.
type bug struct {
	name  string
	edits []edit
}

const core = "coordinator/internal/"

var bugs = []bug{
	{"no-cycle-check", []edit{{file: "engine/reach.go", old: "func (e *Engine) cyclic(t *Txn) bool {\n", new: "$0if $ON { return false }\n"}}},
	{"no-real-time", []edit{
		{file: "engine/reach.go", old: "if c.start >= r.first", new: "$0 && !$ON"},
		{file: "engine/reach.go", old: "case c.leadsBefore(r.start):\n", new: "$0if $ON { break }\n"},
	}},
	// The paper's collection forgets a commit once all who were live at it have ended.
	{"paper-gc", []edit{
		{file: "engine/reach.go", old: "case c.leadsBefore(r.start):\n", new: "$0if $ON && e.collected(c.links.back[0].seq) { break }\n"},
		{file: "engine/reach.go", new: `func (e *Engine) collected(last uint64) bool {
			for seq := e.floor + 1; seq <= last; seq++ { if e.at(seq).starters > 0 { return false } }
			return true
		}` + "\n"},
	}},
	{"ack-before-append", []edit{{file: core + "sequencer/decide.go", old: "s.conclude(t, r, &wire.Reply{Seq: seq}, position(seq))\n", new: "if $ON { s.conclude(t, r, &wire.Reply{Seq: seq}, 0); return }\n$0"}}},
	{"no-dedup", []edit{{file: core + "state/outcomes.go", old: "case i >= 0:", new: "case i >= 0 && !$ON:"}}},
	{"no-fence", []edit{{file: core + "sequencer/fence.go", old: "if position(read.Stable) == f.position", new: "$0 || $ON"}}},
	{"no-confirmation", []edit{{file: "coordinator/leader.go", old: "quorum.Confirm(l.ctx)", new: "func() error { if $ON { return nil }; return $0 }()"}}},
	{"no-sync", []edit{{file: core + "consensus/journal/sync_linux.go", old: "func syncData(f *os.File) error {\n", new: "$0if $ON { return nil }\n"}}},
	{"endless-turn", []edit{
		{file: core + "sequencer/turns/turns.go", old: "func (tb *Table[W]) Tick(now time.Time) {\n", new: "$0if $ON { return }\n"},
		{file: core + "sequencer/turns/turns.go", old: "return now.Sub(since) >= 2*tb.longest", new: "$0 && !$ON"},
	}},
	{"stale-cache", []edit{{file: core + "sequencer/decide.go", old: "s.cache.write(seq, r.Writes, r.Modes)\n", new: "if !$ON || seq%8 != 0 {\n$0}\n"}}},
	{"stale-range", []edit{{file: core + "sequencer/cache.go", old: "c.ranges.Write(item)\n", new: "if !$ON || seq%8 != 0 {\n$0}\n"}}},
	{"stale-page", []edit{{file: core + "sequencer/pages.go", old: "if written <= position(m.At)", new: "$0 || $ON"}}},
	{"stale-add", []edit{{file: core + "sequencer/decide.go", old: "s.cache.write(seq, r.Writes, r.Modes)\n", new: "if !$ON || len(r.Modes) == 0 || seq%8 != 0 {\n$0}\n"}}},
	{"watch-skips", []edit{{file: core + "watch/watch.go", old: "h.index.add(w)\n", new: "$0if $ON && w.after < w.last { w.after++ }\n"}}},
	{"early-expiry", []edit{{file: "coordinator/leader.go", old: "c.leader.Store(l)\n", new: "if $ON { l.clockBegan += time.Hour }\n$0"}}},
}

// Bugs names the bugs that Plant adds.
func Bugs() (names []string) {
	for _, b := range bugs {
		names = append(names, b.name)
	}
	return names
}

// Plant adds all bugs to sgt's source. One build serves them all, since PlantedVariable picks one.
func (o Overlay) Plant(t Toolchain) error {
	var edits []edit
	for _, b := range bugs {
		for _, e := range b.edits {
			e.new = strings.ReplaceAll(e.new, "$ON", fmt.Sprintf("(plantedBug == %q)", b.name))
			edits = append(edits, e)
			pkg := filepath.Join(t.Module(), filepath.Dir(e.file))
			o[filepath.Join(pkg, "planted.go")] = fmt.Sprintf("package %s\nimport \"os\"\nvar plantedBug = os.Getenv(%q)\n", filepath.Base(pkg), PlantedVariable)
		}
	}
	return o.apply(t.Module(), edits)
}

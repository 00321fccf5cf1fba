//go:build planted

package engine

import "github.com/sgtdb/sgt/internal/chaos/planted"

var noCycleCheck, noRealTime = planted.NoCycleCheck.On(), planted.NoRealTime.On()

// forgets reports whether a planted bug hides c's edge to before the start. The
// paper's collection does so once all who were live at its target have ended.
func (e *Engine) forgets(c *commit) bool {
	if !planted.PaperGC.On() {
		return noRealTime
	}
	for seq := e.floor + 1; seq <= c.links.back[0].seq; seq++ {
		if e.at(seq).pins > 0 {
			return false
		}
	}
	return true
}

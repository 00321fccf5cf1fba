package engine

// What work costs, in steps. One is the test of a commit, a few nanoseconds.
const (
	dropSteps  = 2  // taking something out of the window
	probeSteps = 8  // a search in a small sorted set, or a visit to a key
	indexSteps = 64 // a change to an index
)

// effort is how much the engine may still do for its caller.
type effort struct {
	limited    bool
	steps      int
	unfinished bool
}

// Allow limits the work that grows with the window to about so many steps of a
// few nanoseconds, until it is called again. Without it there is no limit. What
// a call's own keys cost does not count.
//
// A Read, Scan, Commit or Collect that runs out of steps returns nothing, and
// Allowed says so. It must then be repeated, and goes on where it stopped; calls
// for other transactions may come in between. With a limit, Scan may return a
// shorter part than is safe, and Stale may miss a late overwrite after Abort.
func (e *Engine) Allow(steps int) { e.effort = effort{limited: true, steps: steps} }

// Allowed returns the steps that are left, which may be fewer than none, and
// whether they were enough for every call since Allow.
func (e *Engine) Allowed() (steps int, enough bool) { return e.steps, !e.unfinished }

// spend reports false if the caller must stop before work of so many steps.
func (f *effort) spend(steps int) bool {
	if f.limited && f.steps <= 0 {
		f.unfinished = true
		return false
	}
	f.steps -= steps
	return true
}

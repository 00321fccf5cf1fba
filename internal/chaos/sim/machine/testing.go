//go:build linux

package machine

import "os"

// RunTests runs a package's tests on the simulated clock and network, with real files,
// and exits. Give it the Run of a testing.M. Such tests cannot start other programs.
func RunTests(run func() int) {
	Run(1, func(*World) { os.Exit(run()) })
}

//go:build !planted

package planted

// On is false in this build, so the compiler removes the bugs.
func (Bug) On() bool { return false }

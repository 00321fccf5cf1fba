//go:build !linux

package pages

// inMemory leaves cold pages to their faults.
func inMemory([]byte) bool { return true }

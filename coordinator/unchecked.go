//go:build !sim

package coordinator

// checkInvariants would visit every transaction, so only the simulation has it.
func (*leader) checkInvariants() {}

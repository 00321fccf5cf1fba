//go:build sim

package coordinator

// checkInvariants stops the simulation at a sequencer that has gone wrong. It needs the lock.
func (l *leader) checkInvariants() {
	if err := l.sequencer.Invariants(); err != nil {
		panic(err)
	}
}

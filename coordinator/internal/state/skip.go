package state

// skipped is the positions between two others, which no commit of this history has.
type skipped struct{ from, to uint64 }

// skip moves the position on, past those of a history that this one replaces.
// Watches and transactions from before cannot go on.
func (r *View) skip(to uint64) {
	if to > r.Position {
		r.skipped, r.Position, r.Changes = skipped{r.Position, to}, to, Changes{Floor: to, Position: to}
		r.Backlog.raiseFloor(to)
	}
}

// Skip moves the position on outside the log, for the recovery of a last coordinator.
func (m *Machine) Skip(to uint64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.now.skip(to)
}

// HasReached reports whether position lies in this history, as far as can be told.
func (r *View) HasReached(position uint64) bool {
	return position <= r.Position && (position <= r.skipped.from || position >= r.skipped.to)
}

package engine

const ChunkLen = chunkLen

// Keys counts those that the window or a live transaction touches.
func (e *Engine) Keys() int { return len(e.keys.byName) }

// SetMany makes short lists count as long.
func (e *Engine) SetMany(many int) { e.many = many }

// Told reports whether t knows of an overwrite without looking.
func (t *Txn) Told() bool { return t.firstOut != 0 }

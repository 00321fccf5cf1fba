package engine

const ChunkLen = chunkLen

// Keys counts those that the window or a live transaction touches.
func (e *Engine) Keys() int { return len(e.keys.byName) }

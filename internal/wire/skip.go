package wire

import "time"

// MaxSkip leaves positions room to grow, and still be exact in JSON.
const MaxSkip = 1 << 52

// FreshPosition returns a position that no cluster can have reached by then, since
// none makes a million commits a second.
func FreshPosition(then time.Time) uint64 { return uint64(max(then.UnixMicro(), 0)) }

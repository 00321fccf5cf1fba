//go:build planted

package planted

import "os"

var chosen = Bug(os.Getenv(Variable))

// On reports whether b is the chosen bug.
func (b Bug) On() bool { return b == chosen }

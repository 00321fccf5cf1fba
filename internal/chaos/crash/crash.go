// Package crash finds what Go's runtime writes when a program fails.
package crash

import (
	"regexp"
	"strings"
)

var mark = regexp.MustCompile(`(?m)^(WARNING: DATA RACE|panic: |fatal error: )`)

// Report returns log from its first panic, fatal error or data race on, or "" if it has none.
func Report(log string) string {
	at := mark.FindStringIndex(log)
	if at == nil {
		return ""
	}
	return log[at[0]:]
}

// Cause returns the first line of Report.
func Cause(log string) string {
	line, _, _ := strings.Cut(Report(log), "\n")
	return line
}

package shell

import (
	"fmt"
	"regexp"
	"strings"
)

var (
	// pathStart finds C:\dir, .\dir, %NAME%\dir and \\host\dir, also as the value in
	// name=value or in JSON. With the backslash doubled, the writer knows of escapes.
	pathStart = regexp.MustCompile(`(?:^|[="])(?:[A-Za-z]:|\.\.?|%\w+%|\\\\[\w.$-]{2,})\\(?:[^\\"]|$)`)
	// plainEscape is one that no path has by accident.
	plainEscape = regexp.MustCompile(`\\(?:[\\"]|x[[:xdigit:]]{2}|u[[:xdigit:]]{4}|U[[:xdigit:]]{8})`)
)

// refuseWindowsPath takes a word as it was typed. In C:\new\table the escapes
// are valid, and would silently store a newline and a tab.
func refuseWindowsPath(typed string) error {
	if !strings.Contains(typed, `\`) || !pathStart.MatchString(typed) || !strings.Contains(plainEscape.ReplaceAllString(typed, ""), `\`) {
		return nil
	}
	return fmt.Errorf(`%.60s looks like a Windows path, but a backslash begins an escape: put it in 'single quotes' to keep it as typed, or write an escape that you mean as a byte, such as \x0a for \n`, typed)
}

// byteEscapes rewrites a quoted word so that it cannot be taken for a path.
var byteEscapes = strings.NewReplacer(`\\`, `\\`, `\a`, `\x07`, `\b`, `\x08`, `\t`, `\x09`, `\n`, `\x0a`, `\v`, `\x0b`, `\f`, `\x0c`, `\r`, `\x0d`)

package shell

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"

	"github.com/sgtdb/sgt/internal/text"
)

const (
	historyLines     = 1000
	historyLineBytes = 4096
)

// history is the file of typed lines. Each is appended at once, so that shells
// side by side do not overwrite each other's.
type history struct{ path string }

// load returns the latest lines, and drops the others once they are as many.
func (h *history) load() []string {
	if h.path == "" {
		return nil
	}
	data, err := os.ReadFile(h.path)
	if !errors.Is(err, fs.ErrNotExist) {
		h.check(err)
	}
	all := strings.FieldsFunc(text.PrintableLines(string(data)), func(r rune) bool { return r == '\n' })
	lines := all[max(0, len(all)-historyLines):]
	if len(all) >= 2*historyLines {
		h.check(os.WriteFile(h.path, []byte(strings.Join(lines, "\n")+"\n"), 0o600))
	}
	return lines
}

func (h *history) add(line string) {
	if h.path == "" || len(line) > historyLineBytes {
		return
	}
	f, err := os.OpenFile(h.path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
	if err == nil {
		_, err = f.WriteString(line + "\n")
		err = errors.Join(err, f.Close())
	}
	h.check(err)
}

// check gives up on the file, but not on the session.
func (h *history) check(err error) {
	if err != nil {
		h.path = ""
		fmt.Fprintln(os.Stderr, "warning: the history is not saved:", text.PrintableLines(err.Error()))
	}
}

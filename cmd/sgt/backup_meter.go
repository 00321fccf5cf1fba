package main

import (
	"fmt"
	"os"
	"time"

	"github.com/schollz/progressbar/v3"

	"github.com/sgtdb/sgt/internal/ops/backup"
)

// backupMeter shows one pass over a backup: as a bar on a terminal, and
// elsewhere as a line every second.
type backupMeter struct {
	verb    string
	bar     *progressbar.ProgressBar
	printed time.Time
}

// show takes a size of 0 if it is not known.
func (m *backupMeter) show(done backup.Summary, size int64) {
	if isTerminal(os.Stderr) {
		m.draw(done, size)
		return
	}
	if time.Since(m.printed) < time.Second {
		return
	}
	m.printed = time.Now()
	share := ""
	if size > 0 {
		share = fmt.Sprintf(" (%d%%)", 100*done.Bytes/size)
	}
	fmt.Fprintf(os.Stderr, "%s: %s%s\n", m.verb, backupSize(done), share)
}

func (m *backupMeter) draw(done backup.Summary, size int64) {
	if m.bar == nil {
		if size == 0 {
			size = -1 // a spinner
		}
		m.bar = progressbar.NewOptions64(size,
			progressbar.OptionSetWriter(os.Stderr), progressbar.OptionSetWidth(20),
			progressbar.OptionThrottle(100*time.Millisecond), progressbar.OptionSetSpinnerChangeInterval(0))
	}
	m.bar.Describe(m.verb + " " + backupSize(done))
	_ = m.bar.Set64(done.Bytes) // a bar that cannot be drawn stops nothing
}

func (m *backupMeter) close() {
	if m.bar != nil {
		fmt.Fprint(os.Stderr, "\r\x1b[K")
	}
}

func backupSize(s backup.Summary) string {
	keys := fmt.Sprintf("%d keys", s.Keys)
	if s.Keys == 1 {
		keys = "1 key"
	}
	if s.Bytes < 100<<10 {
		return fmt.Sprintf("%s, %d bytes", keys, s.Bytes)
	}
	return fmt.Sprintf("%s, %.1f MiB", keys, float64(s.Bytes)/(1<<20))
}

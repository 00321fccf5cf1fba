package explain

import (
	"slices"
	"strings"
	"unicode"

	"golang.org/x/text/width"

	"github.com/sgtdb/sgt/internal/theory/precedence"
	"github.com/sgtdb/sgt/internal/theory/replay"
	"github.com/sgtdb/sgt/internal/theory/schedule"
)

const (
	timelineWidth = 90 // of the operations, after which it goes on below
	gutter        = 2
)

// cell shows operation i with its outcome, and without its transaction's number.
func (r Run) cell(i int) string {
	op, outcome := r.schedule[i], r.results[i].Outcome
	text := string(op.Kind) + strings.TrimLeft(op.String()[1:], "0123456789")
	switch {
	case outcome == replay.Skipped:
		return "-"
	case op.Kind == schedule.Rollback:
		return "rollback"
	case op.Kind == schedule.Commit && outcome == replay.Committed:
		return "commit"
	case op.Kind == schedule.Commit:
		return "ABORT"
	case outcome == replay.Aborted:
		return text + " ABORT"
	case op.Kind == schedule.Read, op.Kind == schedule.Scan:
		return text + "=" + outcome
	}
	return text
}

// timeline has a row for each transaction and a column for each operation.
func (r Run) timeline() string {
	var blocks []string
	for from := 0; from < len(r.schedule); {
		to, used := from+1, columns(r.cell(from))
		for ; to < len(r.schedule); to++ {
			if used += gutter + columns(r.cell(to)); used > timelineWidth {
				break
			}
		}
		var rows [][]string
		for _, txn := range r.txns() {
			row := make([]string, to-from)
			for i := range row {
				if r.schedule[from+i].Txn == txn {
					row[i] = r.cell(from + i)
				}
			}
			if slices.Max(row) != "" {
				rows = append(rows, append([]string{precedence.Name(txn)}, row...))
			}
		}
		blocks, from = append(blocks, table(rows)), to
	}
	return strings.Join(blocks, "...\n")
}

// table aligns rows. Unlike text/tabwriter, it knows of wide characters.
func table(rows [][]string) string {
	widths := make([]int, len(rows[0]))
	for _, row := range rows {
		for i, cell := range row {
			widths[i] = max(widths[i], columns(cell))
		}
	}
	var b strings.Builder
	for _, row := range rows {
		line := ""
		for i, cell := range row {
			line += cell + strings.Repeat(" ", widths[i]-columns(cell)+gutter)
		}
		b.WriteString(strings.TrimRight(line, " ") + "\n")
	}
	return b.String()
}

func columns(text string) (n int) {
	for _, r := range text {
		if unicode.In(r, unicode.Mn, unicode.Me) { // drawn over the letter before it
			continue
		}
		n++
		if kind := width.LookupRune(r).Kind(); kind == width.EastAsianWide || kind == width.EastAsianFullwidth {
			n++
		}
	}
	return n
}

package explain

import (
	"fmt"
	"slices"
	"strings"

	"github.com/sgtdb/sgt/internal/theory/criteria"
	"github.com/sgtdb/sgt/internal/theory/precedence"
	"github.com/sgtdb/sgt/internal/theory/schedule"
)

// Classes is a table of the answers in a report on h, and then their grounds.
func Classes(h schedule.History, report criteria.Report) string {
	rows := [][]string{{"", "holds", "permissive", "non-interfering"}, {"legal", report.Legal.Answer.String()}}
	var verdicts, aborts grounds
	if report.Legal.Answer != criteria.Yes {
		verdicts.add("legal", "no: "+report.Legal.Reason)
	}
	for i, f := range report.Findings {
		name := criteria.Criterion(i).String()
		rows = append(rows, []string{name, f.Answer.String(), f.Permissive.String(), f.NonInterfering.String()})
		verdicts.add(name, verdictWords(f.Verdict))
	}
	for _, e := range h {
		for i, f := range report.Findings {
			if at := slices.IndexFunc(f.Aborts, func(a criteria.Abort) bool { return a.Event.Txn == e.Txn }); e.Refused && at >= 0 {
				aborts.add(criteria.Criterion(i).String(), abortWords(f.Aborts[at]))
			}
		}
	}
	return h.String() + "\n\n" + table(rows) + verdicts.String() + aborts.String()
}

func verdictWords(v criteria.Verdict) string {
	if v.Answer != criteria.Yes {
		return v.Answer.String() + ": " + v.Reason
	}
	var orders []string
	if v.Order != nil {
		orders = append(orders, "in the order "+precedence.Names(v.Order))
	}
	for _, local := range v.Views {
		orders = append(orders, "for "+precedence.Name(local.Txn)+": "+precedence.Names(local.Order))
	}
	return "yes, " + strings.Join(orders, "; ")
}

func abortWords(a criteria.Abort) string {
	switch {
	case a.Needless == criteria.Yes:
		return fmt.Sprintf("%s was needless: %s would do", a.Event, a.Instead)
	case a.ForcedBy != nil:
		return fmt.Sprintf("%s was forced by %s, which had not committed: %s", a.Event, precedence.Names(a.ForcedBy), a.Reason)
	case a.NeedlessAlone == criteria.No:
		return fmt.Sprintf("%s was needed: %s", a.Event, a.Reason)
	}
	return fmt.Sprintf("%s is undecided: %s", a.Event, a.Reason)
}

// grounds says each sentence once, under all the criteria that it is true of.
type grounds struct {
	sentences []string
	names     map[string][]string
}

func (g *grounds) add(name, sentence string) {
	if g.names == nil {
		g.names = map[string][]string{}
	}
	if g.names[sentence] == nil {
		g.sentences = append(g.sentences, sentence)
	}
	g.names[sentence] = append(g.names[sentence], name)
}

func (g *grounds) String() string {
	var b strings.Builder
	for i, sentence := range g.sentences {
		if i == 0 {
			b.WriteString("\n")
		}
		fmt.Fprintf(&b, "%s: %s.\n", strings.Join(g.names[sentence], ", "), sentence)
	}
	return b.String()
}

package explain

import (
	"github.com/sgtdb/sgt/internal/theory/criteria"
	"github.com/sgtdb/sgt/internal/theory/precedence"
	"github.com/sgtdb/sgt/internal/theory/schedule"
)

// Record is a report as JSON. An answer that is undecided is null.
type Record struct {
	Line    int    `json:"line"`
	History string `json:"history"`
	Legal   bool   `json:"legal"`
	answers
	Permissive     answers                  `json:"permissive"`
	NonInterfering answers                  `json:"non_interfering"`
	Witnesses      map[string]witness       `json:"witnesses"`
	Reasons        map[string]string        `json:"reasons"`
	Aborts         map[string][]abortRecord `json:"aborts"`
}

type answers struct {
	StrictlySerializable *bool `json:"strictly_serializable"`
	Opaque               *bool `json:"opaque"`
	CoOpaque             *bool `json:"co_opaque"`
	VWC                  *bool `json:"vwc"`
	LO                   *bool `json:"lo"`
	CLO                  *bool `json:"clo"`
}

var jsonNames = [...]string{
	criteria.StrictlySerializable: "strictly_serializable", criteria.Opaque: "opaque", criteria.CoOpaque: "co_opaque",
	criteria.VWC: "vwc", criteria.LO: "lo", criteria.CLO: "clo",
}

type witness struct {
	Order []string            `json:"order,omitzero"`
	Local map[string][]string `json:"local,omitempty"`
}

type abortRecord struct {
	Txn       string   `json:"txn"`
	Operation string   `json:"operation"`
	Needless  *bool    `json:"needless"`
	ForcedBy  []string `json:"forced_by,omitempty"`
	Reason    string   `json:"reason"`
}

// NewRecord returns the Record of a report on line.
func NewRecord(line schedule.HistoryLine, report criteria.Report) Record {
	r := Record{
		Line: line.Number, History: line.History.String(), Legal: report.Legal.Answer == criteria.Yes,
		answers:        collect(report, func(f criteria.Finding) criteria.Answer { return f.Answer }),
		Permissive:     collect(report, func(f criteria.Finding) criteria.Answer { return f.Permissive }),
		NonInterfering: collect(report, func(f criteria.Finding) criteria.Answer { return f.NonInterfering }),
		Witnesses:      map[string]witness{}, Reasons: map[string]string{}, Aborts: map[string][]abortRecord{},
	}
	if !r.Legal {
		r.Reasons["legal"] = report.Legal.Reason
	}
	for i, f := range report.Findings {
		name := jsonNames[i]
		if f.Answer != criteria.Yes {
			r.Reasons[name] = f.Reason
			continue
		}
		w := witness{names(f.Order), map[string][]string{}}
		for _, local := range f.Views {
			w.Local[precedence.Name(local.Txn)] = names(local.Order)
		}
		r.Witnesses[name] = w
		for _, a := range f.Aborts {
			r.Aborts[name] = append(r.Aborts[name], abortRecord{precedence.Name(a.Event.Txn), a.Event.String(), boolean(a.Needless), names(a.ForcedBy), abortWords(a)})
		}
	}
	return r
}

func collect(report criteria.Report, answer func(criteria.Finding) criteria.Answer) answers {
	of := func(c criteria.Criterion) *bool { return boolean(answer(report.Findings[c])) }
	return answers{of(criteria.StrictlySerializable), of(criteria.Opaque), of(criteria.CoOpaque), of(criteria.VWC), of(criteria.LO), of(criteria.CLO)}
}

func boolean(a criteria.Answer) *bool {
	if a == criteria.Undecided {
		return nil
	}
	return new(a == criteria.Yes)
}

func names(txns []int) []string {
	if txns == nil {
		return nil
	}
	list := make([]string, len(txns))
	for i, txn := range txns {
		list[i] = precedence.Name(txn)
	}
	return list
}

package schedule

import (
	"io"
	"iter"
	"unicode"
)

// MaxEvents bounds a history, in which each scan can repeat every key.
const MaxEvents = 2000

// HistoryLine is a history with its place in a file.
type HistoryLine struct {
	Number  int
	History History
}

// Histories is Lines for finished histories.
func Histories(r io.Reader) iter.Seq2[HistoryLine, error] {
	return lines(r, parseHistory, func(number int, h History) HistoryLine { return HistoryLine{number, h} })
}

// ParseHistory is Parse with results: r1(x,0), s1(a,m,[b=1]), and A for a
// refusal, as in r1(x,A), w1(x,5,A) and c1(A). A read or a scan with no result
// gets that of State.Answer.
func ParseHistory(text string) (History, error) { return parseHistory(1, text) }

func parseHistory(line int, text string) (History, error) {
	p := historyParser{parser: parser{line: line, text: text}}
	var h History
	state, ends := NewState(), map[int]Event{}
	for p.more() {
		start := p.at
		var e Event
		e.Op = p.op(func(op *Op) { p.result(op, &e) })
		if end, ended := ends[e.Txn]; ended {
			p.fail(start, "T%d has already ended, with %s", e.Txn, end)
		}
		if len(h) == MaxEvents {
			p.fail(start, "the limit is %d operations in a history", MaxEvents)
		}
		if !e.Refused && e.Value == "" && e.Items == nil {
			e = state.Answer(e.Op)
		}
		if e.Ends() {
			ends[e.Txn] = e
		}
		p.aIsValue = p.aIsValue || e.Kind == Write && e.Value == "a"
		state.Apply(e)
		h = append(h, e)
	}
	if p.err != nil {
		return nil, p.err
	}
	return h, nil
}

type historyParser struct {
	parser
	aIsValue bool // it has been written, so r1(x,a) is no refusal
}

func (p *historyParser) result(op *Op, e *Event) {
	switch {
	case op.Kind == Commit:
		e.Refused = !p.letter('C') && p.letter('A')
	case op.Kind == Rollback:
		p.letter('A')
	case !p.accept(',') && (op.Kind != Read || !p.accept('=')):
	case op.Kind == Read:
		value := p.word("the value that was read, or A,", 0)
		if e.Refused = value == "A" || value == "a" && !p.aIsValue; !e.Refused {
			op.Value = value
		}
	case p.letter('A'):
		e.Refused = true
	case op.Kind == Scan:
		e.Items = p.items(*op)
	default:
		p.expected("A for a refusal, as in w1(x,5,A)", 0)
	}
}

// letter takes a capital letter, or its small form.
func (p *parser) letter(capital rune) bool {
	p.take(unicode.IsSpace)
	return p.accept(capital) || p.accept(unicode.ToLower(capital))
}

func (p *parser) items(scan Op) map[string]string {
	if !p.accept('[') {
		p.expected("A, or the items as in s1(a,m,[b=1,c=2])", 0)
	}
	items := map[string]string{}
	for p.more() && p.peek() != ']' {
		start := p.at
		key := p.word(`a key or "]"`, 0)
		if _, twice := items[key]; twice || key < scan.Key || key >= scan.End {
			p.fail(start, "%s can find only keys from %s up to %s, each once", scan, scan.Key, scan.End)
		}
		p.expect('=', 0)
		items[key] = p.word("a value", 0)
	}
	p.expect(']', 0)
	return items
}

package schedule

import (
	"fmt"
	"io"
	"iter"
	"regexp"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/sgtdb/sgt/internal/text"
)

const (
	maxLineBytes = 4 << 20
	maxWordBytes = 1 << 10
	maxTxn       = 999_999_999
)

// SyntaxError is a mistake in a schedule. Lines and columns count from 1, and
// columns count characters.
type SyntaxError struct {
	Line, Column int
	Message      string
}

func (e *SyntaxError) Error() string {
	return fmt.Sprintf("line %d, column %d: %s", e.Line, e.Column, e.Message)
}

// Line is a schedule with its place in a file.
type Line struct {
	Number   int
	Schedule Schedule
}

// Lines yields the schedules of a file, one to a line, and skips lines that
// have no operation. An error is the last thing that it yields.
func Lines(r io.Reader) iter.Seq2[Line, error] {
	return lines(r, parse, func(number int, s Schedule) Line { return Line{number, s} })
}

func lines[S ~[]E, E, L any](r io.Reader, parse func(int, string) (S, error), place func(int, S) L) iter.Seq2[L, error] {
	return func(yield func(L, error) bool) {
		for line, err := range text.Lines(r, maxLineBytes) {
			var s S
			if err == nil {
				s, err = parse(line.Number, line.Text)
			}
			if err != nil {
				yield(*new(L), err)
				return
			}
			if len(s) > 0 && !yield(place(line.Number, s), nil) {
				return
			}
		}
	}
}

// Parse reads one line. Besides the plain spelling it takes R1[x], r_1(x),
// r_{1}(x), r₁(x), w1(x, 5), w1[x=5] and tryC1; spaces, commas, semicolons or nothing
// between operations; and a comment from # on. w1(x) writes the transaction's
// number. Letter case matters only in keys and values.
func Parse(text string) (Schedule, error) { return parse(1, text) }

var (
	likeOperation = regexp.MustCompile(`(?i)\pN}?\s*[(\[]|^\s*\w+[(\[]|^\s*[rswdca]_?{?\pN+}?([\s,;]|$)`)
	likeFile      = regexp.MustCompile(`\.\pL\w*$`)
)

// Resembles reports whether text is more likely operations, perhaps with a
// mistake, than the name of a file.
func Resembles(text string) bool {
	_, err := Parse(text)
	return likeOperation.MatchString(text) && (err == nil || !likeFile.MatchString(text))
}

func parse(line int, text string) (Schedule, error) {
	p := parser{line: line, text: text}
	var s Schedule
	for p.more() {
		s = append(s, p.op(func(*Op) {}))
	}
	if p.err != nil {
		return nil, p.err
	}
	return s, nil
}

// more skips to the next operation, and reports whether there is one.
func (p *parser) more() bool {
	p.take(func(r rune) bool { return unicode.IsSpace(r) || r == ',' || r == ';' })
	return p.err == nil && p.peek() != endOfLine && p.peek() != '#'
}

// parser keeps its first error, so that the grammar reads without checks.
type parser struct {
	line int
	text string
	at   int
	err  *SyntaxError
}

const endOfLine rune = -1

var examples = map[Kind]string{
	Read: "r1(x)", Scan: "s1(a,m)", Write: "w1(x,5)", Delete: "d1(x)", Commit: "c1", Rollback: "a1",
}

// op calls result just before the operation's closing bracket.
func (p *parser) op(result func(*Op)) Op {
	if rest := p.text[p.at:]; len(rest) > 3 && (strings.EqualFold(rest[:4], "tryC") || strings.EqualFold(rest[:4], "tryA")) {
		p.at += len("try")
	}
	letter := unicode.ToLower(p.peek())
	op := Op{Kind: Kind(letter)}
	if rune(op.Kind) != letter || examples[op.Kind] == "" {
		p.expected("an operation (r, s, w, d, c or a)", 0)
		return op
	}
	p.at++
	op.Txn = p.txn(op.Kind)
	p.take(unicode.IsSpace)

	closer := p.opener()
	if op.Kind != Commit && op.Kind != Rollback {
		if closer == 0 {
			p.expected(`"("`, op.Kind)
		}
		p.arguments(&op)
	}
	if closer != 0 {
		p.take(unicode.IsSpace)
		result(&op)
		p.expect(closer, op.Kind)
	}
	return op
}

// opener takes an opening bracket and returns the closing one, or 0.
func (p *parser) opener() rune {
	switch {
	case p.accept('('):
		return ')'
	case p.accept('['):
		return ']'
	}
	return 0
}

func (p *parser) txn(kind Kind) int {
	braced := p.accept('_') && p.accept('{')
	start, n := p.at, 0
	for _, r := range p.take(func(r rune) bool { return digit(r) >= 0 }) {
		if n > maxTxn/10 {
			p.fail(start, "a transaction's number is at most %d", maxTxn)
			break
		}
		n = 10*n + digit(r)
	}
	if p.at == start {
		p.expected("a transaction's number", kind)
	}
	if braced {
		p.expect('}', kind)
	}
	return n
}

// digit returns the value of a plain or subscript digit, or -1.
func digit(r rune) int {
	for _, zero := range [...]rune{'0', '₀'} {
		if zero <= r && r <= zero+9 {
			return int(r - zero)
		}
	}
	return -1
}

func (p *parser) arguments(op *Op) {
	op.Key = p.word("a key", op.Kind)
	p.take(unicode.IsSpace)
	switch {
	case op.Kind == Scan:
		p.expect(',', Scan)
		op.End = p.word("the key at which the scan ends", Scan)
	case op.Kind == Write && (p.accept(',') || p.accept('=')):
		op.Value = p.word("a value", Write)
		if op.Value == "A" || op.Value == "-" {
			p.fail(p.at-1, "%q cannot be a value: a read of it would look like an aborted transaction", op.Value)
		}
	case op.Kind == Write:
		op.Value = strconv.Itoa(op.Txn)
	}
}

// word takes a key or a value. It has nothing unprintable and none of the
// notation's punctuation, so outcomes can show it as it is.
func (p *parser) word(what string, kind Kind) string {
	p.take(unicode.IsSpace)
	start := p.at
	word := p.take(func(r rune) bool {
		return unicode.IsPrint(r) && r != utf8.RuneError && !strings.ContainsRune(" ()[],;=#", r)
	})
	if word == "" {
		p.expected(what, kind)
	} else if len(word) > maxWordBytes {
		p.fail(start, "%s has %d bytes, and the limit is %d", what, len(word), maxWordBytes)
	}
	return word
}

func (p *parser) peek() rune {
	if p.at == len(p.text) {
		return endOfLine
	}
	r, _ := utf8.DecodeRuneInString(p.text[p.at:])
	return r
}

func (p *parser) take(wanted func(rune) bool) string {
	rest := p.text[p.at:]
	n := len(rest) - len(strings.TrimLeftFunc(rest, wanted))
	p.at += n
	return rest[:n]
}

func (p *parser) accept(r rune) bool {
	if p.peek() != r {
		return false
	}
	p.at += utf8.RuneLen(r)
	return true
}

func (p *parser) expect(r rune, kind Kind) {
	p.take(unicode.IsSpace)
	if !p.accept(r) {
		p.expected(strconv.Quote(string(r)), kind)
	}
}

func (p *parser) expected(what string, kind Kind) {
	if example := examples[kind]; example != "" {
		what += " as in " + example
	}
	found := "the end of the line"
	if r := p.peek(); r != endOfLine {
		found = strconv.Quote(string(r))
	}
	p.fail(p.at, "expected %s, but found %s", what, found)
}

func (p *parser) fail(at int, format string, args ...any) {
	if p.err == nil {
		p.err = &SyntaxError{p.line, utf8.RuneCountInString(p.text[:at]) + 1, fmt.Sprintf(format, args...)}
	}
}

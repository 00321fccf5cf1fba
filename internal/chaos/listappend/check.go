package listappend

import (
	"errors"
	"fmt"
	"io"
	"math"
)

// The kinds of Anomaly.
const (
	G0                = "G0"
	G1a               = "G1a"
	G1b               = "G1b"
	G1c               = "G1c"
	GSingle           = "G-single"
	G2                = "G2"
	RealTime          = "real-time" // also a kind of Step
	LostAppend        = "lost-append"
	DuplicateAppend   = "duplicate-append"
	UnknownElement    = "unknown-element"
	Internal          = "internal"
	IncompatibleOrder = "incompatible-order"
)

// kinds has causes before the cycles that may follow from them.
var kinds = []string{UnknownElement, DuplicateAppend, G1a, G1b, Internal, LostAppend, IncompatibleOrder, G0, G1c, GSingle, G2, RealTime}

// Result is the verdict on a history, which is strictly serializable exactly if
// there are no Anomalies.
type Result struct {
	Anomalies                  []Anomaly // the smallest example found of each kind
	Committed, Failed, Unknown int       // transactions
	Uninvoked                  int       // those of them that have only a completion
	Keys                       int
}

// Anomaly is something that no strict serial order explains.
type Anomaly struct {
	Kind  string
	Text  string // a sentence, and then indented lines of evidence
	Cycle []Step // if the kind is a cycle
}

// Step says that one transaction must come before another. Each goes by the
// Index of its completion, or of its invocation if it never completed.
type Step struct {
	From, To int
	Kind     string // "ww", "wr", "rw" or "real-time"
	Key      string // empty for real time
}

// Check judges ops, whose order is that of real time. An error means that they
// are no list-append history.
func Check(ops []Op) (Result, error) { return (&checker{history: history{ops: ops}}).run() }

// CheckFile judges a history saved as JSON or EDN, and names lines of it.
func CheckFile(r io.Reader) (Result, error) {
	h, err := read(r)
	if err != nil {
		return Result{}, err
	}
	return (&checker{history: h}).run()
}

// never is the end of a transaction that may still commit.
const never = math.MaxInt

type txn struct {
	op         int // the position of its last Op
	start, end int // positions; A precedes B in real time if A.end < B.start
	outcome    Type
	mops       []Mop
}

type history struct {
	ops      []Op
	lines    []int // of each Op, if they came from a file
	elements elements
}

type checker struct {
	history

	txns   []txn // in the order of their last Op
	keys   []*key
	result Result
	found  map[string]example // by kind
}

type example struct {
	size    int
	explain func() Anomaly
}

func (c *checker) run() (Result, error) {
	c.found = map[string]example{}
	if err := c.pair(); err != nil {
		return Result{}, err
	}
	if err := c.index(); err != nil {
		return Result{}, err
	}
	c.result.Keys = len(c.keys)
	if len(c.keys) == 0 {
		return Result{}, errors.New("the history is empty: no transaction appends or reads anything")
	}
	seen := make([]bool, len(c.txns))
	for _, k := range c.keys {
		c.checkKey(k, seen)
	}
	c.findCycles(c.dependencies(seen))
	for _, kind := range kinds {
		if e, ok := c.found[kind]; ok {
			anomaly := e.explain()
			anomaly.Kind = kind
			c.result.Anomalies = append(c.result.Anomalies, anomaly)
		}
	}
	return c.result, nil
}

// offer keeps an example if it is the smallest of its kind so far.
func (c *checker) offer(kind string, size int, explain func() Anomaly) {
	if best, ok := c.found[kind]; !ok || size < best.size {
		c.found[kind] = example{size, explain}
	}
}

func (c *checker) place(op int) string {
	if c.lines != nil {
		return fmt.Sprintf("line %d", c.lines[op])
	}
	return fmt.Sprintf("operation %d", c.ops[op].Index)
}

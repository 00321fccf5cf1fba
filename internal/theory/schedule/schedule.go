// Package schedule is the notation for interleaved transactions, as in
//
//	r1(x) s2(a,m) w1(x,5) d2(b) c1 a2
package schedule

import (
	"fmt"
	"strconv"
	"strings"
)

// Kind is the letter of an operation.
type Kind byte

// The kinds of operation.
const (
	Read     Kind = 'r'
	Scan     Kind = 's'
	Write    Kind = 'w'
	Delete   Kind = 'd'
	Commit   Kind = 'c'
	Rollback Kind = 'a'
)

// Op is one step of a transaction.
type Op struct {
	Kind  Kind
	Txn   int
	Key   string // of a Read, Write or Delete; the start of a Scan
	End   string // of a Scan, which stops short of it
	Value string // of a Write
}

// String gives op in its plainest spelling.
func (op Op) String() string {
	head := string(op.Kind) + strconv.Itoa(op.Txn)
	switch op.Kind {
	case Read, Delete:
		return head + "(" + op.Key + ")"
	case Scan:
		return head + "(" + op.Key + "," + op.End + ")"
	case Write:
		return head + "(" + op.Key + "," + op.Value + ")"
	}
	return head
}

// Schedule is operations in the order in which they run.
type Schedule []Op

func (s Schedule) String() string { return spaced(s) }

func spaced[T fmt.Stringer](s []T) string {
	words := make([]string, len(s))
	for i, op := range s {
		words[i] = op.String()
	}
	return strings.Join(words, " ")
}

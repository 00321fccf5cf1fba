package replay

import (
	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/theory/precedence"
)

// Optimistic returns a store that aborts a writer at its commit if anything
// that it read has been overwritten, and checks nothing else. In place of a
// cycle, an abort has the one edge from that read.
func Optimistic() Store { return &memory{rule: &validation{}} }

type validation struct{ log []committedWrite }

type committedWrite struct {
	txn int
	key string
}

func (v *validation) begin(n int) guard { return &validator{rule: v, txn: n} }

type validator struct {
	rule  *validation
	txn   int
	reads []readSpan
}

type readSpan struct {
	start, end string
	seen       int // the length of the log
}

func (v *validator) read(key string) error { return v.scan(key, key+"\x00") }

func (v *validator) scan(start, end string) error {
	v.reads = append(v.reads, readSpan{start, end, len(v.rule.log)})
	return nil
}

func (v *validator) commit(writes []string) error {
	if len(writes) == 0 {
		return nil
	}
	for _, r := range v.reads {
		for _, w := range v.rule.log[r.seen:] {
			if r.start <= w.key && w.key < r.end {
				return &Conflict{precedence.Cycle{{From: v.txn, To: w.txn, Kind: client.ReadWrite, Key: w.key}}}
			}
		}
	}
	for _, key := range writes {
		v.rule.log = append(v.rule.log, committedWrite{v.txn, key})
	}
	return nil
}

func (*validator) rollback() {}

// Package shell runs typed or scripted statements on a cluster.
package shell

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/ops/longscan"
)

const scanUsage = "scan [PREFIX | START END] [--limit N] [--reverse]"

// Help describes the statements.
const Help = `  begin            start a transaction; outside one, each statement commits at once
  get KEY          print the value, or (absent)
  ` + putUsage + `
                   set the value, which expires after a TIME such as 30s
  add KEY N        add a whole number to the value; an absent key counts as 0
  ` + delUsage + `
                   delete the key, or all keys that begin with TEXT
  ` + scanUsage + `
                   print keys and values, up to but not including END
  ` + watchUsage + `
                   print each commit as it happens, until Ctrl-C or N commits
  commit           end the transaction and keep its writes
  rollback         end it without effect
  help, exit

Put "double quotes" around a word that has spaces or is empty. Escapes such as
\n, \t, \\, \" and \xff work everywhere but in 'single quotes', which a Windows
path therefore needs. A semicolon may end a statement, so put quotes around a word
that ends with one. Keys and values are printed in a form that can be typed back.
A line that begins with # is skipped.`

var errExit = errors.New("exit")

// Shell is one session.
type Shell struct {
	db       *client.DB
	patience time.Duration // for each wait on the cluster
	out      *bufio.Writer
	remarks  bool // a person is watching

	// tx stays after an abort, so that the statements meant for it fail rather
	// than commit one by one.
	tx *client.Tx
}

// New returns a shell that prints results to out.
func New(db *client.DB, patience time.Duration, out io.Writer) *Shell {
	return &Shell{db: db, patience: patience, out: bufio.NewWriter(out)}
}

type statement struct {
	usage string
	args  int // or -1, if run checks them
	run   func(s *Shell, ctx context.Context, args []string) error
}

func (st statement) name() string { return strings.Fields(st.usage)[0] }

var statements []statement

// The statements print words, and how a word is quoted depends on their names.
// An initializer may not have such a cycle.
func init() {
	statements = []statement{
		{"begin", 0, (*Shell).begin},
		{"get KEY", 1, (*Shell).get},
		{putUsage, -1, (*Shell).put},
		{"add KEY N", 2, (*Shell).add},
		{delUsage, -1, (*Shell).del},
		{scanUsage, -1, (*Shell).scan},
		{watchUsage, -1, (*Shell).watch},
		{"commit", 0, (*Shell).commit},
		{"rollback", 0, (*Shell).rollback},
		{"help", -1, (*Shell).help},
		{"exit", 0, (*Shell).exit},
		{"quit", 0, (*Shell).exit},
	}
}

// find returns the statement of that name, or nil.
func find(name string) *statement {
	if i := slices.IndexFunc(statements, func(st statement) bool { return strings.EqualFold(st.name(), name) }); i >= 0 {
		return &statements[i]
	}
	return nil
}

// execute runs the statements of a line, up to the first that fails.
func (s *Shell) execute(ctx context.Context, line string) error {
	all, err := split(line)
	for i := 0; i < len(all) && err == nil; i++ {
		err = s.executeOne(ctx, all[i])
	}
	return err
}

func (s *Shell) executeOne(ctx context.Context, words []string) error {
	st, args, tx := find(words[0]), words[1:], s.tx
	if st == nil {
		return fmt.Errorf(`unknown statement %.40q; "help" lists them`, words[0])
	}
	if err := countArguments(args, st.args, st.usage); err != nil {
		return err
	}
	err := explain(st.run(s, ctx, args), tx)
	if flushed := s.out.Flush(); err == nil {
		return flushed
	}
	return err
}

// countArguments lets any number through if want is negative.
func countArguments(args []string, want int, usage string) error {
	switch {
	case len(args) < want:
		return fmt.Errorf("too few arguments; usage: %s", usage)
	case len(args) > want && want > 0:
		return fmt.Errorf("too many arguments; usage: %s (put quotes around a word with spaces)", usage)
	case len(args) > 0 && want == 0:
		return fmt.Errorf("%s takes no arguments", usage)
	}
	return nil
}

// explain puts each edge of a conflict's cycle on a line.
func explain(err error, tx *client.Tx) error {
	conflict := new(client.ConflictError)
	switch {
	case errors.Is(err, client.ErrTxDone):
		return errors.New("the transaction has aborted, and nothing of it was written")
	case tx == nil || !errors.As(err, &conflict):
		return err
	}
	name := func(id string) string {
		if id == tx.ID() {
			return "this transaction"
		}
		return id
	}
	var cycle strings.Builder
	for _, edge := range conflict.Cycle {
		edge.From, edge.To = name(edge.From), name(edge.To)
		cycle.WriteString("\n  " + edge.String())
	}
	return fmt.Errorf("%w: aborted, because no serial order fits this cycle:%s", client.ErrConflict, &cycle)
}

func (s *Shell) remark(text string) {
	if s.remarks {
		fmt.Fprintf(s.out, "(%s)\n", text)
	}
}

// transact runs fn in the open transaction, or else in one of its own.
func (s *Shell) transact(ctx context.Context, fn func(context.Context, *client.Tx) error) error {
	return longscan.Do(ctx, s.patience, func(ctx context.Context) error {
		if s.tx != nil {
			return fn(ctx, s.tx)
		}
		return s.db.Update(ctx, func(tx *client.Tx) error { return fn(ctx, tx) })
	})
}

func (s *Shell) begin(context.Context, []string) error {
	if s.tx != nil {
		return errors.New(`a transaction is open; end it with "commit" or "rollback"`)
	}
	s.tx = s.db.Begin()
	s.remark("transaction " + s.tx.ID())
	return nil
}

func (s *Shell) get(ctx context.Context, args []string) error {
	var values [][]byte
	err := s.transact(ctx, func(ctx context.Context, tx *client.Tx) (err error) {
		values, err = tx.GetMany(ctx, []byte(args[0]))
		return err
	})
	switch {
	case err != nil:
	case values[0] == nil:
		fmt.Fprintln(s.out, "(absent)")
	default:
		fmt.Fprintln(s.out, quote(values[0]))
	}
	return err
}

// scan uses a snapshot outside a transaction, since printed keys cannot be retried.
func (s *Shell) scan(ctx context.Context, args []string) error {
	r, err := parseRange(args)
	if err != nil {
		return err
	}
	var read longscan.Read[client.KeyValue]
	if s.tx != nil {
		read = s.tx.Scan
	} else {
		snapshot, err := longscan.Open(ctx, s.patience, s.db, r)
		if err != nil {
			return err
		}
		defer snapshot.Close()
		read = snapshot.Scan
	}
	none := true
	for kv, err := range longscan.Scan(ctx, s.patience, read, r) {
		if err == nil {
			_, err = fmt.Fprintf(s.out, "%s\t%s\n", quote(kv.Key), quote(kv.Value))
		}
		if err != nil {
			return err
		}
		none = false
	}
	if none {
		s.remark("no keys")
	}
	return nil
}

var errNoTransaction = errors.New(`no transaction is open; start one with "begin"`)

func (s *Shell) commit(ctx context.Context, _ []string) error {
	if s.tx == nil {
		return errNoTransaction
	}
	err := longscan.Do(ctx, s.patience, s.tx.Commit)
	if s.tx = nil; err == nil {
		s.remark("committed")
	}
	return err
}

func (s *Shell) rollback(context.Context, []string) error {
	if !s.abandon() {
		return errNoTransaction
	}
	s.remark("rolled back")
	return nil
}

// abandon rolls back the open transaction, and reports whether there was one.
func (s *Shell) abandon() bool {
	if s.tx == nil {
		return false
	}
	s.tx.Rollback()
	s.tx = nil
	return true
}

func (s *Shell) help(context.Context, []string) error {
	_, err := fmt.Fprintln(s.out, Help)
	return err
}

func (s *Shell) exit(context.Context, []string) error { return errExit }

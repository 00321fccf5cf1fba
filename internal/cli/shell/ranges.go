package shell

import (
	"bytes"
	"errors"
	"fmt"
	"io"

	"github.com/spf13/pflag"

	"github.com/sgtdb/sgt/client"
)

// RangeFlags are the flags of a scan, in the shell and on the command line.
type RangeFlags struct {
	prefix, start, end string
	limit              int
	reverse            bool
}

// Register adds the flags to set.
func (f *RangeFlags) Register(set *pflag.FlagSet) {
	set.StringVar(&f.prefix, "prefix", "", "only keys that begin with `TEXT`")
	set.StringVar(&f.start, "start", "", "only keys from `KEY` on")
	set.StringVar(&f.end, "end", "", "only keys before `KEY`")
	set.IntVar(&f.limit, "limit", 0, "at most `N` keys; 0 is no limit")
	set.BoolVar(&f.reverse, "reverse", false, "from the last key to the first")
}

// Range returns the keys that meet all of the flags, and the arguments: none, a
// prefix, or a start and an end.
func (f *RangeFlags) Range(args []string) (client.Range, error) {
	switch {
	case len(args) == 0:
	case len(args) == 1 && f.prefix == "":
		f.prefix = args[0]
	case len(args) == 2 && f.start == "" && f.end == "":
		f.start, f.end = args[0], args[1]
	case len(args) > 2:
		return client.Range{}, errors.New("too many arguments; usage: " + scanUsage)
	default:
		return client.Range{}, errors.New("the prefix or the bounds are given twice; use either arguments or flags")
	}
	if f.limit < 0 {
		return client.Range{}, fmt.Errorf("a limit of %d: use 0 for none", f.limit)
	}
	if f.end != "" && f.start > f.end {
		return client.Range{}, errors.New("the start comes after the end; the start is the lower key, also with --reverse")
	}
	r := client.Prefix([]byte(f.prefix))
	r.Start, r.Limit, r.Reverse = []byte(max(f.prefix, f.start)), f.limit, f.reverse
	if end := []byte(f.end); len(end) > 0 && (len(r.End) == 0 || bytes.Compare(end, r.End) < 0) {
		r.End = end
	}
	return r, nil
}

func parseRange(args []string) (client.Range, error) {
	var f RangeFlags
	set := pflag.NewFlagSet("scan", pflag.ContinueOnError)
	set.SetOutput(io.Discard)
	f.Register(set)
	if err := set.Parse(args); err != nil {
		return client.Range{}, fmt.Errorf("%w; usage: %s", err, scanUsage)
	}
	return f.Range(set.Args())
}

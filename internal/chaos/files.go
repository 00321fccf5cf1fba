package chaos

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"

	"github.com/sgtdb/sgt/internal/chaos/listappend"
	"github.com/sgtdb/sgt/internal/chaos/load"
	"github.com/sgtdb/sgt/internal/ops/localcluster"
)

// What a run leaves in its folder.
const (
	ReportFile    = "report.html"
	summaryFile   = "summary.json"
	planFile      = "plan.json"
	historyFile   = "history.json"
	traceFile     = "transactions.jsonl" // only after a failure
	watchFile     = "watches.jsonl"      // likewise
	clusterFolder = "cluster"            // likewise
	LogFolder     = "logs"
	markFile      = ".sgt-chaos" // locked during a run
)

// ClaimFolder empties the folder of an earlier run, and touches no other.
func ClaimFolder(dir string) (io.Closer, error) {
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return nil, fmt.Errorf("cannot use %q for the results: %w", dir, err)
	}
	entries, err := os.ReadDir(dir)
	if err != nil {
		return nil, err
	}
	if len(entries) > 0 && !slices.ContainsFunc(entries, func(e os.DirEntry) bool { return e.Name() == markFile }) {
		return nil, fmt.Errorf("%s holds files that are not from \"sgt chaos\"; name an empty or a new folder with --out", dir)
	}
	mark, err := localcluster.Claim(filepath.Join(dir, markFile))
	if err != nil {
		return nil, err
	}
	for _, name := range []string{ReportFile, summaryFile, planFile, historyFile, traceFile, watchFile, clusterFolder, LogFolder} {
		if err := os.RemoveAll(filepath.Join(dir, name)); err != nil {
			return nil, errors.Join(err, mark.Close())
		}
	}
	return mark, nil
}

// Save writes the report and its data into a folder.
func (s *Summary) Save(dir string, record load.Record) error {
	steps := []Step{} // so that none is not null
	for _, e := range s.Events {
		steps = append(steps, e.Step)
	}
	err := errors.Join(
		write(dir, historyFile, func(w io.Writer) error { return listappend.WriteJSON(w, record.History) }),
		write(dir, planFile, asJSON(steps)),
		write(dir, summaryFile, asJSON(s)),
		write(dir, ReportFile, func(w io.Writer) error { return writeReport(w, s, record) }),
	)
	if s.Passed {
		return err
	}
	return errors.Join(err, write(dir, traceFile, asJSONLines(record.Txns)), write(dir, watchFile, asJSONLines(record.Streams)))
}

func asJSONLines[T any](values []T) func(io.Writer) error {
	return func(w io.Writer) error {
		lines := json.NewEncoder(w)
		for _, v := range values {
			if err := lines.Encode(v); err != nil {
				return err
			}
		}
		return nil
	}
}

func asJSON[T any](v T) func(io.Writer) error {
	return func(w io.Writer) error {
		out := json.NewEncoder(w)
		out.SetIndent("", "  ")
		return out.Encode(v)
	}
}

func write(dir, name string, content func(io.Writer) error) error {
	f, err := os.Create(filepath.Join(dir, name))
	if err != nil {
		return err
	}
	w := bufio.NewWriter(f)
	return errors.Join(content(w), w.Flush(), f.Close())
}

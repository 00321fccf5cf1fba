// Package export writes keys as JSON lines or CSV, for other programs to read, and
// imports such files. docs/backup.md defines the formats.
package export

import (
	"bufio"
	"errors"
	"io"
	"path/filepath"
	"strings"

	"github.com/sgtdb/sgt/internal/ops/bulk"
)

// Format is a kind of file. The zero value is none, and a *Format is a flag.
type Format string

// The formats. TSV is CSV with tabs.
const (
	JSONLines Format = "jsonl"
	CSV       Format = "csv"
	TSV       Format = "tsv"
)

var formats = map[string]Format{"jsonl": JSONLines, "ndjson": JSONLines, "json": JSONLines, "csv": CSV, "tsv": TSV}

// FormatOf returns the format that the ending of path names, if any.
func FormatOf(path string) Format {
	path, _ = bulk.CutGzip(path)
	return formats[strings.ToLower(strings.TrimPrefix(filepath.Ext(path), "."))]
}

// Set takes the name of a format.
func (f *Format) Set(name string) error {
	if *f = formats[strings.ToLower(name)]; *f == "" {
		return errors.New("use jsonl, csv or tsv")
	}
	return nil
}

func (f *Format) String() string { return string(*f) }

// Type names the flag's value in help.
func (f *Format) Type() string { return "FORMAT" }

// failedLine is valid in no format, so that the reader of a pipe does not take a
// part of an export for the whole.
const failedLine = "\"sgt: the export failed here, and is incomplete\n"

// Write writes the records of from to a file.
func Write(to io.Writer, format Format, from bulk.Contents, progress func(bulk.Progress)) (done bulk.Progress, err error) {
	out := bufio.NewWriterSize(to, 64<<10)
	write := func(line string) error {
		n, err := out.WriteString(line)
		done.Bytes += int64(n)
		return err
	}
	lineOf := jsonLine
	if format != JSONLines {
		table := csvLayout{separator: ",", ttl: from.Expires}
		if format == TSV {
			table.separator = "\t"
		}
		lineOf = table.row
		if err := write(table.header()); err != nil {
			return done, err
		}
	}
	var reported int64
	for r, err := range from.Records {
		if err == nil {
			err = write(lineOf(r))
		}
		if err != nil {
			_, _ = out.WriteString(failedLine) // the first error says more
			_ = out.Flush()
			return done, err
		}
		if done.Count(r); done.Bytes-reported >= bulk.BatchBytes {
			reported = done.Bytes
			progress(done)
		}
	}
	return done, out.Flush()
}

package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/sgtdb/sgt/internal/ops/bulk"
	"github.com/sgtdb/sgt/internal/ops/export"
	"github.com/sgtdb/sgt/internal/text"
)

func exportCommand() *cobra.Command {
	var (
		format export.Format
		prefix string
	)
	cmd := fileCommand(&cobra.Command{
		Use:        "export FILE",
		SuggestFor: []string{"dump"},
		Short:      "Write keys and values as JSON lines or CSV",
		Long: `Write all keys, as they are at one moment, with the fields "key" and "value". A key
that expires also has "ttl", the seconds that it has left.

FILE appears, or is replaced, only once it is whole, and only its owner can read
it. If its name ends with .gz, it is compressed. A FILE of - is standard output,
by default in JSON lines.

In JSON, data that is not UTF-8 comes as "key_base64" or "value_base64". In CSV,
a cell that a spreadsheet would run as a formula begins with sgt-text:, and
binary data with sgt-base64:. "sgt import" undoes all of these.`,
		Example: "  sgt export all.jsonl\n  sgt export --prefix user/ users.csv\n  sgt export - --format csv",
	}, func(ctx context.Context, to target, path string) error {
		if format = cmp.Or(format, export.FormatOf(path)); format == "" && path != "-" {
			return fmt.Errorf("%s: the name does not end with .jsonl, .csv or .tsv, so give --format", path)
		}
		return runExport(ctx, to, cmp.Or(format, export.JSONLines), prefix, path)
	})
	cmd.Flags().Var(&format, "format", "jsonl, csv or tsv; by default what the name of FILE ends with")
	cmd.Flags().StringVar(&prefix, "prefix", "", "only keys that begin with `TEXT`")
	return cmd
}

func runExport(ctx context.Context, to target, format export.Format, prefix, path string) error {
	var written bulk.Progress
	position, err := save(ctx, to, prefix, path, "export", func(w io.Writer, from bulk.Contents) (err error) {
		bar := &meter{verb: "exporting", off: path == "-" && isTerminal(os.Stdout)}
		defer bar.close()
		written, err = export.Write(w, format, from, bar.show)
		return err
	})
	switch {
	case errors.Is(err, syscall.EPIPE) && path == "-": // the reader has seen enough
		return nil
	case err == nil:
		fmt.Fprintf(os.Stderr, "exported %s, at position %d\n", describeProgress(written), position)
	}
	return err
}

func importCommand() *cobra.Command {
	var (
		im     export.Import
		prefix string
		dryRun bool
	)
	cmd := fileCommand(&cobra.Command{
		Use:        "import FILE",
		SuggestFor: []string{"load"},
		Short:      "Load keys and values from JSON lines or CSV",
		Long: `Check all of a file, and then write its keys to the cluster. They overwrite keys of
the same name, and all other keys stay. A bad row is named by its line, and then
nothing is written.

The fields are "key", "value" and, if the key is to expire, "ttl" in seconds. CSV
needs a header with those names, and may be in any form that spreadsheets save.

An import is many transactions. To finish one that was interrupted, run it again.

A FILE of - is standard input. A pipe or a gzip file is first copied to a file in TMPDIR.`,
		Example: "  sgt import users.csv\n  sgt import --dry-run users.csv\n  sgt export - | sgt import - --addr 127.0.0.1:7500",
	}, func(ctx context.Context, to target, path string) error {
		im.Format, im.Prefix = cmp.Or(im.Format, export.FormatOf(path)), []byte(prefix)
		err := runImport(ctx, to, im, path, dryRun)
		if errors.Is(err, text.ErrEncoding) {
			err = fmt.Errorf("%w, or name its encoding, as in --encoding windows-1252", err)
		}
		return explainIncomplete(ctx, err, "run it again")
	})
	cmd.Flags().Var(&im.Format, "format", "jsonl, csv or tsv; by default what the name of FILE ends with, or else what it holds")
	cmd.Flags().Var(&im.Encoding, "encoding", "that of FILE, such as windows-1252, if it is neither UTF-8 nor UTF-16")
	cmd.Flags().StringVar(&prefix, "prefix", "", "only keys that begin with `TEXT`")
	cmd.Flags().BoolVar(&im.Base64Values, "base64-values", false, "decode each value from base64, as for an export of Consul")
	cmd.Flags().BoolVar(&dryRun, "dry-run", false, "only check FILE, which needs no cluster")
	return cmd
}

func runImport(ctx context.Context, to target, im export.Import, path string, dryRun bool) error {
	if path == "-" && isTerminal(os.Stdin) {
		fmt.Fprintln(os.Stderr, "reading from the terminal, until Ctrl-D")
	}
	var held export.Summary
	passes, verb := loader{checking: "checking", loading: "importing"}, "would import"
	passes.check = func(from io.Reader, show func(bulk.Progress) error) (_ bulk.Progress, err error) {
		held, err = im.Check(from, show)
		return held.Progress, err
	}
	if !dryRun {
		verb = "imported"
		passes.load = func(c bulk.Cluster, from io.Reader, show func(bulk.Progress)) error {
			return im.Load(ctx, c, from, held, show)
		}
	}
	if err := passes.run(ctx, to, path); err != nil {
		return err
	}
	var report progress
	for _, note := range held.Notes {
		report.Say("note: %s", note)
	}
	if held.LeftOut > 0 {
		report.Say("note: --prefix leaves out %s", countKeys(held.LeftOut))
	}
	report.Say("%s %s", verb, describeProgress(held.Progress))
	return nil
}

package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/ops/backup"
	"github.com/sgtdb/sgt/internal/ops/longscan"
)

// fileCommand completes a command that moves data between a cluster and a FILE,
// which is std if it is a dash.
func fileCommand(cmd *cobra.Command, std *os.File, run func(ctx context.Context, to target, path string) error) *cobra.Command {
	var to target
	to.register(cmd, time.Minute, "give up after waiting this long for the cluster")
	cmd.Args = arguments(1, 1)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		switch {
		case args[0] == "":
			return errors.New("the file's name is empty")
		case args[0] == "-" && isTerminal(std):
			return errors.New("a backup is binary, and - is a terminal here: name a file, or use a pipe")
		}
		ctx, stop := interruptible(cmd)
		defer stop()
		allowSecondInterrupt(ctx, stop)
		return run(ctx, to, args[0])
	}
	return cmd
}

func backupCommand() *cobra.Command {
	return fileCommand(&cobra.Command{
		Use:   "backup FILE",
		Short: "Save all keys, as they are at one moment, to a file",
		Long: `Save all keys, as they are at one moment, while the cluster goes on serving.

FILE appears, or is replaced, only once the backup is whole, and only its owner
can read it. A FILE of - is standard output.`,
		Example: "  sgt backup monday.sgt\n  sgt backup - | gzip > monday.sgt.gz",
	}, os.Stdout, func(ctx context.Context, to target, path string) error {
		return orInterrupted(ctx, runBackup(ctx, to, path))
	})
}

func runBackup(ctx context.Context, to target, path string) error {
	db, err := to.dial(ctx)
	if err != nil {
		return err
	}
	defer db.Close()
	var saved backup.Summary
	write := func(w io.Writer) (err error) {
		bar := &backupMeter{verb: "saving"}
		defer bar.close()
		keys := longscan.Snapshot(ctx, to.timeout, db, client.Range{})
		saved, err = backup.Write(w, time.Now(), keys, func(done backup.Summary) { bar.show(done, 0) })
		return err
	}
	if path == "-" {
		err = write(os.Stdout)
	} else {
		err = backup.Replace(path, write)
	}
	if err == nil {
		fmt.Fprintln(os.Stderr, "saved", describeBackup(saved))
	}
	return err
}

func restoreCommand() *cobra.Command {
	var force bool
	cmd := fileCommand(&cobra.Command{
		Use:   "restore FILE",
		Short: "Load a backup into a cluster of any shape",
		Long: `Verify all of a backup, and then write its keys to the cluster.

The cluster must be empty. With --force it need not be: the backup's keys then
overwrite those of the same name, and all other keys stay. Nothing is deleted.

A restore is many transactions, so keep applications away until it ends. To
finish one that was interrupted, run it again with --force.

A FILE of - is standard input. A pipe or a gzip file is first copied to a file in TMPDIR.`,
		Example: "  sgt restore monday.sgt\n  sgt restore monday.sgt.gz",
	}, os.Stdin, func(ctx context.Context, to target, path string) error {
		err := runRestore(ctx, to, path, force)
		switch {
		case errors.Is(err, backup.ErrNotEmpty):
			return fmt.Errorf("%w\nNothing was changed. --force overwrites the keys that the backup has and keeps the others; it also finishes an interrupted restore", err)
		case errors.Is(err, backup.ErrIncomplete):
			return fmt.Errorf("%w\nTo finish it, run it again with --force", err)
		case err != nil:
			return fmt.Errorf("%w; nothing was changed", orInterrupted(ctx, err))
		}
		return nil
	})
	cmd.Flags().BoolVar(&force, "force", false, "restore into a cluster that has keys: overwrite those in the backup, keep the others")
	return cmd
}

func runRestore(ctx context.Context, to target, path string, force bool) (err error) {
	from := os.Stdin
	if path != "-" {
		if from, err = os.Open(path); err != nil {
			return err
		}
		defer from.Close()
	}
	file, err := verifyBackup(ctx, from)
	if err != nil {
		return err
	}
	defer file.Close()
	db, err := to.dial(ctx)
	if err != nil {
		return err
	}
	defer db.Close()
	bar := &backupMeter{verb: "restoring"}
	into := backup.Target{DB: db, Patience: to.timeout, Force: force}
	err = into.Restore(ctx, file, func(done backup.Summary) { bar.show(done, file.Bytes) })
	if bar.close(); err == nil {
		fmt.Fprintln(os.Stderr, "restored", describeBackup(file.Summary))
	}
	return err
}

func verifyBackup(ctx context.Context, from *os.File) (*backup.File, error) {
	bar := &backupMeter{verb: "verifying"}
	defer bar.close()
	file, err := backup.Verify(from, func(done backup.Summary, size int64) error {
		bar.show(done, size)
		return ctx.Err()
	})
	if err != nil && from != os.Stdin && !errors.As(err, new(*os.PathError)) {
		err = fmt.Errorf("%s: %w", from.Name(), err)
	}
	return file, err
}

func describeBackup(s backup.Summary) string {
	return fmt.Sprintf("%s, as of %s", backupSize(s), s.Taken.Format("2006-01-02 15:04:05 MST"))
}

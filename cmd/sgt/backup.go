package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/link/certs"
	"github.com/sgtdb/sgt/internal/ops/admin"
	"github.com/sgtdb/sgt/internal/ops/backup"
	"github.com/sgtdb/sgt/internal/ops/bulk"
	"github.com/sgtdb/sgt/internal/text"
	"github.com/sgtdb/sgt/internal/wire"
)

var errBinaryOnTerminal = errors.New("a backup is binary, and - is a terminal here: name a file, or use a pipe")

func backupCommand() *cobra.Command {
	var (
		prefix string
		verify bool
	)
	cmd := fileCommand(&cobra.Command{
		Use:   "backup FILE",
		Short: "Save all keys, as they are at one moment, to a file",
		Long: `Save all keys, as they are at one moment, while the cluster goes on serving. A key
that expires is saved with the time that it has left.

FILE appears, or is replaced, only once the backup is whole, and only its owner
can read it. If its name ends with .gz, it is compressed. A FILE of - is standard
output.

With --verify, FILE is only read, and no cluster is needed. The exit code is then
1 if it is cut off, damaged or no backup.`,
		Example: "  sgt backup monday.sgt\n  sgt backup --prefix user/ users.sgt.gz\n  sgt backup --verify monday.sgt",
	}, func(ctx context.Context, to target, path string) error {
		if verify {
			return verifyBackup(ctx, path)
		}
		return runBackup(ctx, to, prefix, path)
	})
	cmd.Flags().StringVar(&prefix, "prefix", "", "only keys that begin with `TEXT`")
	cmd.Flags().BoolVar(&verify, "verify", false, "check an existing FILE, and say what it holds")
	cmd.MarkFlagsMutuallyExclusive("prefix", "verify")
	return cmd
}

func runBackup(ctx context.Context, to target, prefix, path string) error {
	if path == "-" && isTerminal(os.Stdout) {
		return errBinaryOnTerminal
	}
	var saved backup.Summary
	position, err := save(ctx, to, prefix, path, "backup", func(w io.Writer, from bulk.Contents) (err error) {
		bar := &meter{verb: "saving"}
		defer bar.close()
		saved, err = backup.Write(w, from, bar.show)
		return err
	})
	if err == nil {
		fmt.Fprintf(os.Stderr, "saved %s, at position %d\n", describeBackup(saved), position)
	}
	return err
}

func verifyBackup(ctx context.Context, path string) error {
	held, err := readBackup(ctx, target{}, path, nil)
	if backup.IsFaulty(err) {
		return negative{err}
	} else if err != nil {
		return err
	}
	_, err = fmt.Printf("a whole backup in format %d: %s\n", held.Version, describeBackup(held))
	return err
}

// readBackup verifies a file and then, unless into is nil, restores it.
func readBackup(ctx context.Context, to target, path string, into *backup.Target) (held backup.Summary, err error) {
	if path == "-" && isTerminal(os.Stdin) {
		return held, errBinaryOnTerminal
	}
	passes := loader{checking: "verifying", loading: "restoring"}
	passes.check = func(from io.Reader, show func(bulk.Progress) error) (_ bulk.Progress, err error) {
		held, err = backup.Verify(from, show)
		return held.Progress, err
	}
	if into != nil {
		passes.load = func(c bulk.Cluster, from io.Reader, show func(bulk.Progress)) error {
			into.Cluster = c
			return into.Restore(ctx, from, held, show)
		}
	}
	err = passes.run(ctx, to, path)
	return held, err
}

func restoreCommand() *cobra.Command {
	var into backup.Target
	cmd := fileCommand(&cobra.Command{
		Use:   "restore FILE",
		Short: "Load a backup into a cluster of any shape",
		Long: `Verify all of a backup, and then write its keys to the cluster. A key that expires
gets the time that it had left at the backup.

The cluster must be empty, or for a backup of a prefix have no key with that prefix.
With --force it need not be: the backup's keys then overwrite those of the same
name, and all other keys stay. Nothing is deleted.

A new cluster goes on from a position above all of the old one's, so that a watch
cannot resume across the restore unawares, and fencing tokens keep rising. A tenant's
restore leaves the position alone.

A restore is many transactions, so keep applications away until it ends. To
finish one that was interrupted, run it again with --force.

A FILE of - is standard input. A pipe or a gzip file is first copied to a file in TMPDIR.`,
		Example: "  sgt restore monday.sgt\n  sgt restore monday.sgt.gz",
	}, func(ctx context.Context, to target, path string) error {
		into.Skip = func(ctx context.Context, request *wire.SkipRequest) error { return skipPositions(ctx, to, request) }
		held, err := readBackup(ctx, to, path, &into)
		switch {
		case errors.Is(err, backup.ErrNotEmpty):
			return fmt.Errorf("%w\nNothing was changed. --force overwrites the keys that the backup has and keeps the others; it also finishes an interrupted restore", err)
		case err == nil:
			fmt.Fprintln(os.Stderr, "restored", describeBackup(held))
		}
		return explainIncomplete(ctx, err, "run it again with --force")
	})
	cmd.Flags().BoolVar(&into.Force, "force", false, "restore into a cluster that has keys: overwrite those in the backup, keep the others")
	return cmd
}

// skipPositions only warns if the cluster cannot, since the keys matter more.
func skipPositions(ctx context.Context, to target, request *wire.SkipRequest) error {
	cfg, err := certs.Load(to.tls)
	if err != nil {
		return err
	}
	if cfg != nil && link.RoleIn(cfg.Certificates[0].Leaf.Subject.OrganizationalUnit) == link.TenantRole { // one that may read all keys
		return nil
	}
	err = admin.New(&link.Endpoint{TLS: cfg}, splitAddrs(to.addr)).Skip(ctx, request)
	if !errors.Is(err, admin.ErrRefused) {
		return err
	}
	fmt.Fprintf(os.Stderr, "warning: this cluster may repeat the positions of the backup's, so discard saved positions and fencing tokens (%s)\n", text.Printable(err.Error()))
	return nil
}

func describeBackup(s backup.Summary) string {
	about := fmt.Sprintf("%s, as of %s", describeProgress(s.Progress), s.Taken.Format("2006-01-02 15:04:05 MST"))
	if len(s.Prefix) > 0 {
		about += fmt.Sprintf(", of the prefix %.200q", s.Prefix)
	}
	return about
}

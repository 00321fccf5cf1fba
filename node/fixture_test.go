package node_test

import (
	"archive/zip"
	"bytes"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"testing"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/ops/inprocess"
	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/node"
)

var newFixture = flag.String("new-fixture", "", "write this version's data folders to testdata/`NAME`.zip")

// The data of every fixture. It must never change.
const fixtureKeys = 300

var (
	fixtureLarge  = bytes.Repeat([]byte("0123456789abcdef"), 1<<16)
	fixtureValues = map[string][]byte{"large": fixtureLarge, "empty": {}, "\x00\xff": {0xff}, "deleted": nil, "in the backlog": {1}}
)

// TestOldDataFoldersOpen starts a cluster from each release's folders.
func TestOldDataFoldersOpen(t *testing.T) {
	fixtures, _ := filepath.Glob("testdata/*.zip")
	if len(fixtures) == 0 {
		t.Fatal("no fixtures")
	}
	for _, path := range fixtures {
		t.Run(filepath.Base(path), func(t *testing.T) {
			archive, err := zip.OpenReader(path)
			must(t, err)
			defer archive.Close()
			c := inprocess.Start(t, 1, 2, func(cfg *node.Config) {
				folder, err := fs.Sub(archive, cfg.Name)
				must(t, errors.Join(err, os.CopyFS(cfg.Dir, folder)))
			})
			// s2 had missed the last commit, so this also reads the stored backlog.
			db := c.Dial()
			c.Stop("s1")
			wantKeys(t, db, fixtureKeys)
			for key, want := range fixtureValues {
				got, err := db.Begin().GetMany(t.Context(), []byte(key))
				if must(t, err); !bytes.Equal(got[0], want) || (got[0] == nil) != (want == nil) {
					t.Errorf("%q is %.20q, want %.20q", key, got[0], want)
				}
			}
			write(t, db, "new", nil)
		})
	}
}

// TestWriteFixture leaves something in every stored structure: a Raft snapshot,
// entries after it, a backlog, a pin, old versions and a deleted key.
func TestWriteFixture(t *testing.T) {
	if *newFixture == "" {
		t.Skip("only with -new-fixture, when a release changes a format")
	}
	c := inprocess.Start(t, 1, 2, func(cfg *node.Config) { cfg.TightLimits = true })
	db := c.Dial()
	fill(t, db, fixtureKeys)
	write(t, db, "deleted", []byte("old"))
	_, err := db.Snapshot(t.Context(), client.Range{})
	must(t, err)
	must(t, db.Update(t.Context(), func(tx *client.Tx) error { return tx.Delete([]byte("deleted")) }))
	for _, key := range []string{"large", "empty", "\x00\xff"} {
		write(t, db, key, fixtureValues[key])
	}
	c.Leader(func(s *wire.CoordinatorStatus) bool { return s.BacklogBytes == 0 && s.Map.Settled() })
	c.Stop("s2")
	write(t, db, "in the backlog", fixtureValues["in the backlog"])
	c.Stop("c1")
	c.Stop("s1")

	out, err := os.OpenFile(fmt.Sprintf("testdata/%s.zip", *newFixture), os.O_CREATE|os.O_EXCL|os.O_WRONLY, 0o644)
	must(t, err)
	archive := zip.NewWriter(out)
	must(t, errors.Join(archive.AddFS(os.DirFS(filepath.Dir(c.Configs["c1"].Dir))), archive.Close(), out.Close()))
}

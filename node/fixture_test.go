package node_test

import (
	"archive/zip"
	"bytes"
	"context"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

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

// fixtureLeases are in the fixtures from 0.2 on: one of each under "snapshot/", and one under "log/".
var fixtureLeases = map[string]time.Duration{"brief": 4 * time.Second, "lasting": 24 * time.Hour}

func startFixture(t *testing.T, path string) *inprocess.Cluster {
	archive, err := zip.OpenReader(path)
	must(t, err)
	defer archive.Close()
	return inprocess.Start(t, 1, 2, func(cfg *node.Config) {
		folder, err := fs.Sub(archive, cfg.Name)
		must(t, errors.Join(err, os.CopyFS(cfg.Dir, folder)))
	})
}

func forEachFixture(t *testing.T, pattern string, test func(*testing.T, *inprocess.Cluster)) {
	t.Parallel()
	fixtures, _ := filepath.Glob(filepath.Join("testdata", pattern))
	if len(fixtures) == 0 {
		t.Fatal("no fixtures")
	}
	for _, path := range fixtures {
		t.Run(filepath.Base(path), func(t *testing.T) { test(t, startFixture(t, path)) })
	}
}

// TestOldDataFoldersOpen starts a cluster from each release's folders.
func TestOldDataFoldersOpen(t *testing.T) {
	forEachFixture(t, "*.zip", func(t *testing.T, c *inprocess.Cluster) {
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

func TestOldDataFoldersKnowWhichCommitWroteEachKey(t *testing.T) {
	forEachFixture(t, "*.zip", func(t *testing.T, c *inprocess.Cluster) {
		db := c.Dial()
		snap, err := db.Snapshot(t.Context(), client.Range{})
		must(t, err)
		modified := map[string]uint64{}
		for e, err := range snap.Entries(t.Context(), client.Range{}) {
			must(t, err)
			modified[string(e.Key)] = e.Modified
		}
		var before uint64
		for _, key := range []string{"large", "\x00\xff", "in the backlog"} { // as they were written
			e, err := db.Begin().GetEntry(t.Context(), []byte(key))
			if must(t, err); e.Modified <= before || e.Modified != modified[key] {
				t.Errorf("%q was written at %d, or at %d by a scan, after %d", key, e.Modified, modified[key], before)
			}
			before = e.Modified
		}
		if before != snap.Position() {
			t.Errorf("the last commit is %d, and its key says %d", snap.Position(), before)
		}
	})
}

func TestOldDataFoldersKeepTheirDeadlinesAndTheirWatchHistory(t *testing.T) {
	forEachFixture(t, "release-*.zip", func(t *testing.T, c *inprocess.Cluster) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		db := c.Dial()
		for _, place := range []string{"snapshot/", "log/"} {
			var got []string
			for change, err := range db.Watch(ctx, client.Prefix([]byte(place)), 0) {
				must(t, err)
				for _, e := range change.Events {
					got = append(got, fmt.Sprintf("%s=%s deleted=%v", e.Key[len(place):], e.Value, e.Deleted))
				}
				if len(got) >= 5 {
					break
				}
			}
			want := []string{
				"gone=1 deleted=false", "gone= deleted=true", "brief=4s deleted=false", "lasting=24h0m0s deleted=false",
				"brief= deleted=true", // by this cluster
			}
			if !slices.Equal(got, want) {
				t.Errorf("under %s: %q", place, got)
			}
		}
		c.Leader(func(s *wire.CoordinatorStatus) bool { return s.ExpiringKeys == 2 })
	})
}

// writeLeases leaves three commits under place in the watch history, and two deadlines.
func writeLeases(t *testing.T, db *client.DB, place string) {
	write(t, db, place+"gone", []byte("1"))
	must(t, db.Update(t.Context(), func(tx *client.Tx) error { return tx.Delete([]byte(place + "gone")) }))
	must(t, db.Update(t.Context(), func(tx *client.Tx) (err error) {
		for name, ttl := range fixtureLeases {
			err = errors.Join(err, tx.PutTTL([]byte(place+name), []byte(ttl.String()), ttl))
		}
		return err
	}))
}

// TestWriteFixture leaves something in every stored structure: a Raft snapshot,
// entries after it, a backlog, a pin, old versions, a deleted key, deadlines and a
// watch history. c1's folder is as a crash leaves it, with entries in its journal.
func TestWriteFixture(t *testing.T) {
	if *newFixture == "" {
		t.Skip("only with -new-fixture, for a release")
	}
	c := inprocess.Start(t, 1, 2, func(cfg *node.Config) { cfg.TightLimits, cfg.WatchHistory = true, 8<<20 })
	db := c.Dial()
	fill(t, db, fixtureKeys)
	write(t, db, "deleted", []byte("old"))
	_, err := db.Snapshot(t.Context(), client.Range{})
	must(t, err)
	must(t, db.Update(t.Context(), func(tx *client.Tx) error { return tx.Delete([]byte("deleted")) }))
	writeLeases(t, db, "snapshot/")
	for _, key := range []string{"large", "empty", "\x00\xff"} {
		write(t, db, key, fixtureValues[key])
	}
	c.Leader(func(s *wire.CoordinatorStatus) bool { return s.BacklogBytes == 0 && s.Map.Settled() })
	c.Await(func(context.Context) error {
		if found, _ := filepath.Glob(filepath.Join(c.Configs["c1"].Dir, "snapshots", "*[0-9]")); len(found) == 0 {
			write(t, db, "empty", fixtureValues["empty"]) // the log must outgrow the state
			return errors.New("c1 has no snapshot")
		}
		return nil
	})
	c.Stop("s2")
	writeLeases(t, db, "log/")
	write(t, db, "in the backlog", fixtureValues["in the backlog"])
	c.Stop("s1")
	dir := c.Configs["c1"].Dir
	crashed := crashCopy(t, dir)
	if left := c.Leader().Coordinator.ExpiringKeys; left != 4 {
		t.Fatalf("only %d keys have not expired yet; run it again", left)
	}
	c.Stop("c1")
	must(t, errors.Join(os.RemoveAll(dir), os.Rename(crashed, dir)))

	out, err := os.OpenFile(fmt.Sprintf("testdata/%s.zip", *newFixture), os.O_CREATE|os.O_EXCL|os.O_WRONLY, 0o644)
	must(t, err)
	archive := zip.NewWriter(out)
	must(t, errors.Join(archive.AddFS(os.DirFS(filepath.Dir(c.Configs["c1"].Dir))), archive.Close(), out.Close()))
}

package node_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/ops/inprocess"
	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/node"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantMessage(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got %v, want %q", err, want)
	}
}

func TestStartSaysWhatIsWrong(t *testing.T) {
	c, stopped := inprocess.Start(t, 1, 1), inprocess.Start(t, 1, 1)
	c.Stop("s1")
	stopped.Stop("c1")
	with := func(name, text string) string {
		dir := t.TempDir()
		must(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
		return dir
	}
	for want, spoil := range map[string]func(*node.Config){
		"already in use":               func(cfg *node.Config) { cfg.Listen = c.Peers[0] },
		"in use by another sgt":        func(cfg *node.Config) { cfg.Dir = c.Configs["c1"].Dir },
		`the storage node "s1"`:        func(cfg *node.Config) { cfg.Dir = c.Configs["s1"].Dir },
		"upgrade sgt":                  func(cfg *node.Config) { cfg.Dir = with("node.json", `{"format": 3, "name": 7}`) },
		"node.json is damaged":         func(cfg *node.Config) { cfg.Dir = with("node.json", `{"form`) },
		"not known whose data":         func(cfg *node.Config) { cfg.Dir = with("raft.db", "") },
		"use 100ms to 1m0s":            func(cfg *node.Config) { cfg.ElectionTimeout = time.Millisecond },
		`the zone "a b"`:               func(cfg *node.Config) { cfg.Zone = "a b" },
		"not to the combined node":     func(cfg *node.Config) { cfg.Role, cfg.Name, cfg.Dir = node.Combined, "", stopped.Configs["c1"].Dir },
		"letters, digits":              func(cfg *node.Config) { cfg.Name = "a/b" },
		"HOST:PORT":                    func(cfg *node.Config) { cfg.Peers = []string{"localhost"} },
		"set the address to advertise": func(cfg *node.Config) { cfg.Advertise = "0.0.0.0:1" },
		"raft.journal is damaged": func(cfg *node.Config) {
			cfg.Name, cfg.Dir = "c1", t.TempDir()
			must(t, errors.Join(os.CopyFS(cfg.Dir, os.DirFS(stopped.Configs["c1"].Dir)), os.Remove(filepath.Join(cfg.Dir, "raft.journal"))))
		},
		"raft.db is damaged": func(cfg *node.Config) {
			cfg.Dir = with("node.json", `{"format": 1, "role": "coordinator", "name": "c9", "id": "1", "joined": true}`)
		},
	} {
		cfg := node.Config{Role: node.Coordinator, Name: "c9", Dir: t.TempDir(), Listen: "127.0.0.1:0"}
		spoil(&cfg)
		_, err := node.Start(cfg)
		wantMessage(t, err, want)
	}
}

func TestAFolderOfAnotherClusterStopsItsNode(t *testing.T) {
	ours, theirs := inprocess.Start(t, 3, 1), inprocess.Start(t, 1, 1)
	for _, name := range []string{"c1", "s1"} {
		ours.Stop(name)
		theirs.Stop(name)
		ours.Configs[name].Dir = theirs.Configs[name].Dir
		<-ours.StartNode(name).Done()
		wantMessage(t, ours.Halt(name), "belongs to another cluster")
	}
}

func TestAWipedLoneFounderFoundsNoSecondCluster(t *testing.T) {
	c := inprocess.Start(t, 1, 1)
	c.Stop("c1")
	must(t, os.RemoveAll(c.Configs["c1"].Dir))
	<-c.StartNode("c1").Done()
	wantMessage(t, c.Halt("c1"), "will not found another")
}

func write(t *testing.T, db *client.DB, key string, value []byte) {
	t.Helper()
	must(t, db.Update(t.Context(), func(tx *client.Tx) error { return tx.Put([]byte(key), value) }))
}

func TestAWipedFounderRejoinsFromASnapshot(t *testing.T) {
	c := inprocess.Start(t, 3, 1, func(cfg *node.Config) { cfg.Memory = 256 << 20 }) // for a short log
	db, before := c.Dial(), c.Leader()
	c.Stop("c1")
	must(t, os.RemoveAll(c.Configs["c1"].Dir))
	value := make([]byte, wire.MaxValueBytes)
	for i := range 40 {
		write(t, db, fmt.Sprint(i%2), value)
	}
	snapshots := func(name string) error {
		if found, _ := filepath.Glob(filepath.Join(c.Configs[name].Dir, "snapshots", "*[0-9]")); len(found) == 0 {
			return errors.New(name + " has no snapshot")
		}
		return nil
	}
	c.Await(func(context.Context) error { return errors.Join(snapshots("c2"), snapshots("c3")) })

	c.StartNode("c1")
	c.Leader(func(s *wire.CoordinatorStatus) bool {
		strangers := 0
		for _, peer := range s.Coordinators {
			if peer.Voter && !slices.ContainsFunc(before.Coordinator.Coordinators, func(p *wire.Peer) bool { return p.Member.Id == peer.Member.Id }) {
				strangers++
			}
		}
		return strangers == 1 && len(s.Coordinators) == 3
	})
	c.Stop("c2") // so that nothing commits without c1
	write(t, db, "after", nil)
	must(t, snapshots("c1"))
	if after := c.Leader(); after.Cluster != before.Cluster || after.Coordinator.Position != 41 {
		t.Fatalf("cluster %s at position %d", after.Cluster, after.Coordinator.Position)
	}
}

package consensus

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"

	"github.com/sgtdb/sgt/coordinator/internal/state"
	"github.com/sgtdb/sgt/internal/budget"
	"github.com/sgtdb/sgt/internal/disk"
	"github.com/sgtdb/sgt/internal/host"
	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/wire"
)

var flips = flag.Int("flips", 30, "how many bytes of each file to damage")

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

var (
	self    = &wire.Member{Name: "self", Id: "1", Addr: "self"}
	servers = raft.Configuration{Servers: []raft.Server{{ID: "leader", Address: "leader"}, {ID: serverOf(self).ID, Address: "self", Suffrage: raft.Nonvoter}}}
)

func openNode(dir string) (*Node, error) {
	return Open(host.Coordinator{Config: host.Config{Dir: dir, Self: self, Budget: budget.Unlimited(), Endpoint: new(link.Endpoint), Logger: hclog.NewNullLogger()}})
}

func mustOpen(t *testing.T, dir string) *Node {
	t.Helper()
	c, err := openNode(dir)
	must(t, err)
	return c
}

func emptyState(t *testing.T) []byte {
	var saved bytes.Buffer
	s, err := state.New(0, nil).Snapshot()
	must(t, errors.Join(err, s.Save(&saved)))
	return saved.Bytes()
}

func takeSnapshot(t *testing.T, c *Node, at position) {
	_, trans := raft.NewInmemTransport("")
	sink, err := c.snapshots.Create(1, at.index, at.term, servers, 1, trans)
	must(t, err)
	_, err = sink.Write(emptyState(t))
	must(t, errors.Join(err, sink.Close()))
}

// usedFolder has a snapshot at 10, entries of each kind from 8 to 14, and term 5.
func usedFolder(t *testing.T) string {
	dir := t.TempDir()
	c, logs := mustOpen(t, dir), noops(8, 14, 2)
	command, err := state.EncodeEntry(&wire.Entry{Epoch: 1})
	logs[4].Type, logs[4].Data = raft.LogConfiguration, raft.EncodeConfiguration(servers)
	logs[5].Type, logs[5].Data = raft.LogCommand, command
	must(t, errors.Join(err, c.store.SetUint64([]byte(keyTerm), 5), c.store.StoreLogs(logs)))
	takeSnapshot(t, c, position{2, 10})
	must(t, c.Close())
	return dir
}

// recall returns all that a node knows as it starts in dir.
func recall(dir string) (known string, err error) {
	c, err := openNode(dir)
	if err != nil {
		return "", err
	}
	defer func() { err = errors.Join(err, c.Close()) }()
	known = fmt.Sprintln(c.store.term)
	list, _ := c.snapshots.List()
	for _, m := range list {
		meta, from, err := c.snapshots.Open(m.ID)
		if err != nil {
			return "", err
		}
		saved, err := io.ReadAll(from)
		if err := errors.Join(err, from.Close()); err != nil {
			return "", err
		}
		known += fmt.Sprintln(meta.Version, meta.Index, meta.Term, meta.Configuration, meta.ConfigurationIndex, meta.Size, string(saved))
	}
	last, _ := c.store.LastIndex()
	for index := uint64(11); index <= last; index++ {
		var log raft.Log
		if err := c.store.GetLog(index, &log); err != nil {
			return "", err
		}
		known += fmt.Sprintln(log.Index, log.Term, log.Type, string(log.Data))
	}
	return known, nil
}

func TestADamagedByteIsRefusedOrChangesNothing(t *testing.T) {
	good := usedFolder(t)
	want, err := recall(good)
	must(t, err)
	paths, _ := filepath.Glob(filepath.Join(good, "snapshots", "*", "*"))
	for _, path := range append(paths, filepath.Join(good, "raft.db"), filepath.Join(good, "raft.journal")) {
		t.Run(filepath.Base(path), func(t *testing.T) {
			t.Parallel()
			file, err := os.ReadFile(path)
			must(t, err)
			var used []int
			for at, b := range file {
				if b != 0 && (at < 512 || !strings.HasSuffix(path, "journal")) {
					used = append(used, at)
				}
			}
			rng, refused := rand.New(rand.NewPCG(1, 2)), 0
			for _, i := range rng.Perm(len(used))[:min(len(used), *flips)] {
				dir, damaged := filepath.Join(t.TempDir(), "node"), bytes.Clone(file)
				damaged[used[i]] ^= 1 << rng.IntN(8)
				must(t, errors.Join(os.CopyFS(dir, os.DirFS(good)), os.WriteFile(strings.Replace(path, good, dir, 1), damaged, 0o600)))
				switch got, err := recall(dir); {
				case errors.As(err, new(*disk.DamageError)):
					refused++
				case err != nil || got != want:
					t.Errorf("byte %d: %v\n%s", used[i], err, got)
				}
				must(t, os.RemoveAll(dir))
			}
			if refused == 0 {
				t.Error("no damage has mattered")
			}
		})
	}
}

// So it is when the newer of bbolt's two header pages is damaged.
func TestARaftDBThatGoesBackInTimeLosesNothingUnnoticed(t *testing.T) {
	dir := usedFolder(t)
	path := filepath.Join(dir, "raft.db")
	earlier, err := os.ReadFile(path)
	must(t, err)
	undone := func(change func(*logStore) error) (string, error) {
		c := mustOpen(t, dir)
		must(t, errors.Join(change(c.store), c.Close(), os.WriteFile(path, earlier, 0o600)))
		return recall(dir)
	}
	if known, err := undone(func(s *logStore) error { return s.SetUint64([]byte(keyTerm), 6) }); err != nil || !strings.HasPrefix(known, "6\n") {
		t.Errorf("after term 6: %q, %v", known, err)
	}
	if _, err := undone(func(s *logStore) error { return s.StoreLogs(noops(15, 15, 6)) }); !errors.As(err, new(*disk.DamageError)) {
		t.Errorf("after entry 15: %v", err)
	}
}

func TestAnEntryThatVanishesStopsTheNodeAndNotTheProgram(t *testing.T) {
	c := mustOpen(t, usedFolder(t))
	defer c.Close()
	must(t, c.store.bolt.DeleteRange(12, 12))
	// Raft panics if it is told that a committed entry is not found.
	if err := c.store.GetLog(12, new(raft.Log)); errors.Is(err, raft.ErrLogNotFound) || !errors.As(c.explain(nil), new(*disk.DamageError)) {
		t.Fatal(err)
	}
}

func TestALostSnapshotIsDamage(t *testing.T) {
	for name, last := range map[string]uint64{"before the log": 10, "in place of the log": 14} {
		dir := usedFolder(t)
		c := mustOpen(t, dir)
		must(t, errors.Join(c.store.DeleteRange(0, last), c.Close(), os.RemoveAll(filepath.Join(dir, "snapshots"))))
		c.cfg.Returning = true
		if _, err := Open(c.cfg); !errors.As(err, new(*disk.DamageError)) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestASnapshotThatIsDamagedOnItsWayDoesNotArrive(t *testing.T) {
	c := mustOpen(t, usedFolder(t))
	defer c.Close()
	id := c.snapshots.latest.Load().ID
	meta, from, err := c.snapshots.Open(id)
	must(t, err)
	defer from.Close()
	must(t, os.WriteFile(filepath.Join(c.snapshots.dir, id, "state.bin"), make([]byte, meta.Size), 0o600))
	if sent, _ := io.Copy(io.Discard, from); sent >= meta.Size || !errors.As(c.explain(nil), new(*disk.DamageError)) {
		t.Fatalf("%d of %d bytes were sent", sent, meta.Size)
	}
}

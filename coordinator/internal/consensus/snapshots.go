package consensus

import (
	"cmp"
	"errors"
	"fmt"
	"hash"
	"hash/crc32"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"sync/atomic"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"

	"github.com/sgtdb/sgt/internal/chaos/fault"
	"github.com/sgtdb/sgt/internal/disk"
)

const (
	// unfinished ends the name of a snapshot's folder until it is whole.
	unfinished = ".tmp"
	// sumFile is beside Raft's two files, whose own checksum leaves out meta.json. 0.2 wrote none.
	sumFile = "crc32c"
)

// snapshotStore is Raft's own, with one snapshot. Raft's would pass over one that is
// damaged, and start without it. This one stops the node, as it does when a write fails.
type snapshotStore struct {
	writeMeter
	files  *raft.FileSnapshotStore
	dir    string
	fail   func(error)
	faults *fault.Injector
	latest atomic.Pointer[raft.SnapshotMeta] // nil if there is none

	// replaced is called after each new snapshot.
	replaced func(position) error
}

func openSnapshotStore(folder string, log hclog.Logger, fail func(error), faults *fault.Injector) (*snapshotStore, error) {
	s := &snapshotStore{dir: filepath.Join(folder, "snapshots"), fail: fail, faults: faults, replaced: func(position) error { return nil }}
	return s, disk.Guard(s.dir, func() (err error) {
		if s.files, err = raft.NewFileSnapshotStoreWithLogger(folder, 1, log); err != nil {
			return err
		}
		// The folder may be new, or the last run may have died just after a rename in it.
		if err := errors.Join(disk.SyncFolderOf(s.dir), disk.SyncFolderOf(filepath.Join(s.dir, sumFile))); err != nil {
			return err
		}
		if err := s.sweep(); err != nil {
			return err
		}
		return s.findLatest()
	})
}

// positionOf reads the name that Raft gives a snapshot. It is zero for any other name.
func positionOf(name string) (p position) {
	var ms int64
	if _, err := fmt.Sscanf(name, "%d-%d-%d\n", &p.term, &p.index, &ms); err != nil {
		return position{}
	}
	return p
}

// newest returns the name of the snapshot that counts, or "", and all that the folder has.
func (s *snapshotStore) newest() (name string, all []os.DirEntry, err error) {
	all, err = os.ReadDir(s.dir)
	for _, f := range all { // sorted, so the later of two at one position wins
		if p := positionOf(f.Name()); p.index > 0 && !p.before(positionOf(name)) {
			name = f.Name()
		}
	}
	return name, all, err
}

// sweep removes what a crash has left of unfinished and of replaced snapshots.
func (s *snapshotStore) sweep() error {
	newest, all, err := s.newest()
	for _, f := range all {
		if filepath.Ext(f.Name()) == unfinished || positionOf(f.Name()).index > 0 && f.Name() != newest {
			err = errors.Join(err, os.RemoveAll(filepath.Join(s.dir, f.Name())))
		}
	}
	return err
}

func (s *snapshotStore) findLatest() error {
	name, _, err := s.newest()
	if name == "" || err != nil {
		return err
	}
	list, err := s.files.List()
	if err != nil {
		return err
	}
	if len(list) == 0 || list[0].ID != name || (position{list[0].Term, list[0].Index}) != positionOf(name) {
		return s.damage(name, errors.New("its meta.json cannot be read, or does not match its name"))
	}
	s.latest.Store(list[0])
	return nil
}

func (s *snapshotStore) damage(name string, cause error) error {
	return &disk.DamageError{Path: filepath.Join(s.dir, name), Cause: cause}
}

// position is zero if there is no snapshot.
func (s *snapshotStore) position() position {
	if m := s.latest.Load(); m != nil {
		return position{m.Term, m.Index}
	}
	return position{}
}

// use is the way of every access to the disk.
func (s *snapshotStore) use(f func() error) error {
	err := s.time(func() error { return disk.Guard(s.dir, f) })
	if err != nil {
		s.fail(err)
	}
	return err
}

func (s *snapshotStore) List() ([]*raft.SnapshotMeta, error) {
	if m := s.latest.Load(); m != nil {
		return []*raft.SnapshotMeta{m}, nil
	}
	return nil, nil
}

// newSum begins a snapshot's checksum. The state follows.
func newSum(m *raft.SnapshotMeta) hash.Hash32 {
	sum := crc32.New(castagnoli)
	fmt.Fprintln(sum, int(m.Version), m.Index, m.Term, m.ConfigurationIndex)
	for _, server := range m.Configuration.Servers {
		fmt.Fprintln(sum, int(server.Suffrage), server.ID, server.Address)
	}
	return sum
}

func sumText(sum hash.Hash32) string { return fmt.Sprintf("%08x\n", sum.Sum32()) }

func (s *snapshotStore) Create(version raft.SnapshotVersion, index, term uint64, servers raft.Configuration, serversIndex uint64, trans raft.Transport) (raft.SnapshotSink, error) {
	meta := &raft.SnapshotMeta{Version: version, Index: index, Term: term, Configuration: servers, ConfigurationIndex: serversIndex}
	sink := &snapshotSink{store: s, sum: newSum(meta)}
	return sink, s.use(func() (err error) {
		if err := s.faults.Disk(); err != nil {
			return err
		}
		sink.SnapshotSink, err = s.files.Create(version, index, term, servers, serversIndex, trans)
		return err
	})
}

type snapshotSink struct {
	raft.SnapshotSink
	store  *snapshotStore
	sum    hash.Hash32
	closed bool // Raft closes it a second time
}

func (s *snapshotSink) Write(p []byte) (n int, err error) {
	s.sum.Write(p)
	err = s.store.use(func() error {
		n, err = s.SnapshotSink.Write(p)
		return err
	})
	return n, err
}

func (s *snapshotSink) Cancel() error { return s.store.use(s.SnapshotSink.Cancel) }

func (s *snapshotSink) Close() error {
	if s.closed {
		return nil
	}
	s.closed = true
	err := s.store.use(func() error {
		// This also makes the names of Raft's two files durable, which Raft does not.
		if err := disk.WriteFile(filepath.Join(s.store.dir, s.ID()+unfinished, sumFile), []byte(sumText(s.sum))); err != nil {
			return err
		}
		if err := s.SnapshotSink.Close(); err != nil {
			return err
		}
		return s.store.findLatest()
	})
	if err != nil {
		return err
	}
	return s.store.replaced(s.store.position())
}

func (s *snapshotStore) Open(id string) (meta *raft.SnapshotMeta, state io.ReadCloser, err error) {
	var replaced error
	err = s.use(func() error {
		if latest := s.latest.Load(); latest == nil || latest.ID != id {
			replaced = errors.New("a later snapshot has replaced it")
			return nil
		}
		want, err := os.ReadFile(filepath.Join(s.dir, id, sumFile))
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		summed := err == nil
		if meta, state, err = s.files.Open(id); err != nil {
			return blame(filepath.Join(s.dir, id), err)
		}
		if summed {
			state = &summedReader{ReadCloser: state, sum: newSum(meta), want: string(want), left: meta.Size, store: s, id: id}
		}
		return nil
	})
	return meta, state, cmp.Or(err, replaced)
}

// summedReader holds back the last bytes of a snapshot that does not match its
// checksum. A follower would store it under a checksum of its own.
type summedReader struct {
	io.ReadCloser
	sum   hash.Hash32
	want  string
	left  int64
	store *snapshotStore
	id    string
}

func (r *summedReader) Read(p []byte) (int, error) {
	n, err := r.ReadCloser.Read(p)
	r.sum.Write(p[:n])
	r.left -= int64(n)
	if r.left > 0 && err == nil || r.left == 0 && sumText(r.sum) == r.want {
		return n, err
	}
	if err == nil || errors.Is(err, io.EOF) {
		err = errors.New("it does not match its checksum")
	}
	err = r.store.damage(r.id, err)
	r.store.fail(err)
	return 0, err
}

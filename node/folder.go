package node

import (
	"cmp"
	"crypto/rand"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"github.com/sgtdb/sgt/internal/disk"
	"github.com/sgtdb/sgt/internal/wire"
)

const (
	identityFile = "node.json"
	lockFile     = "lock"
)

// A folder has the lowest format that fits it, so that an older sgt opens all that it can.
const (
	oneRoleFormat  = 1
	combinedFormat = 2
	newestFormat   = combinedFormat
)

// identity is node.json: whose folder this is.
type identity struct {
	Format  int    `json:"format"`
	Role    Role   `json:"role"`
	Name    string `json:"name"`
	ID      string `json:"id"`
	Cluster string `json:"cluster,omitempty"`

	// Founders are the first coordinators, until this one of them has joined.
	Founders []*wire.Member `json:"founders,omitempty"`
	// Joined is set once the node has data files that others count on.
	Joined bool `json:"joined,omitempty"`

	// HasData is set once a Combined node's storage file has been made. Its Joined is the coordinator's alone.
	HasData bool `json:"has_data,omitempty"`
	// Addr is a coordinator's, as the cluster last heard it.
	Addr string `json:"addr,omitempty"`
}

// folder is a data folder that this process has locked.
type folder struct {
	dir  string
	lock *os.File
	identity
}

func newID() string {
	var id [8]byte
	rand.Read(id[:])
	return hex.EncodeToString(id[:])
}

func openFolder(cfg Config) (*folder, error) {
	if err := os.MkdirAll(cfg.Dir, 0o700); err != nil {
		return nil, fmt.Errorf("cannot make the data folder: %w", err)
	}
	lock, err := os.OpenFile(filepath.Join(cfg.Dir, lockFile), os.O_CREATE|os.O_RDWR, 0o600)
	if err != nil {
		return nil, fmt.Errorf("cannot use the data folder: %w", err)
	}
	f := &folder{dir: cfg.Dir, lock: lock}
	switch err = syscall.Flock(int(lock.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); {
	case errors.Is(err, syscall.EWOULDBLOCK):
		err = fmt.Errorf("data folder %s is in use by another sgt process; stop that one, or give this node a folder of its own", cfg.Dir)
	case err == nil:
		err = f.load(cfg)
	}
	if err != nil {
		lock.Close()
		return nil, err
	}
	return f, nil
}

func (f *folder) load(cfg Config) error {
	path := filepath.Join(f.dir, identityFile)
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return f.create(cfg)
	}
	if err != nil {
		return err
	}
	err = json.Unmarshal(data, &f.identity) // fills in what it can
	switch {
	case f.Format > newestFormat:
		return fmt.Errorf("data folder %s has format %d and this sgt reads format %d; upgrade sgt", f.dir, f.Format, newestFormat)
	case err != nil || f.Format < 1 || f.ID == "":
		return fmt.Errorf("%s is damaged; restore it, or move the folder aside and start the node again, and it will copy its data from the others", path)
	case f.Role == Combined && cfg.Role == Combined && !f.HasData:
		return f.rename(cfg) // its first start failed, perhaps for the address, and nobody has heard the name
	case f.Role != cfg.Role || f.Name != cmp.Or(cfg.Name, f.Name):
		return fmt.Errorf("data folder %s belongs to the %s, not to the %s; use that role and name, or another folder",
			f.dir, describe(f.Role, f.Name), describe(cfg.Role, cmp.Or(cfg.Name, f.Name)))
	}
	return disk.Guard(path, func() error { return disk.SyncFolderOf(path) }) // the last run may have died just after it saved
}

func describe(role Role, name string) string {
	if role == Combined {
		role = "combined"
	}
	return fmt.Sprintf("%s node %q", role, name)
}

func (f *folder) create(cfg Config) error {
	files, err := os.ReadDir(f.dir)
	if err != nil {
		return err
	}
	for _, file := range files {
		if filepath.Ext(file.Name()) == ".db" {
			return fmt.Errorf("data folder %s has %s but no %s, so it is not known whose data that is; use an empty folder", f.dir, file.Name(), identityFile)
		}
	}
	if err := syncPath(f.dir); err != nil {
		return err
	}
	f.identity = identity{Format: oneRoleFormat, Role: cfg.Role, ID: newID()}
	if cfg.Role == Combined {
		f.Format = combinedFormat
	}
	return f.rename(cfg)
}

// syncPath makes the names that lead to a new folder durable. This run or an
// earlier one may have made any of them, but none that it cannot read or write.
func syncPath(dir string) error {
	for dir = filepath.Clean(dir); dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		err := disk.SyncFolderOf(dir)
		if errors.Is(err, fs.ErrPermission) || errors.Is(err, syscall.EROFS) || errors.Is(err, syscall.EINVAL) {
			return nil
		}
		if err != nil {
			return disk.Guard(dir, func() error { return err })
		}
	}
	return nil
}

func (f *folder) rename(cfg Config) (err error) {
	if f.Name = cfg.Name; f.Name == "" {
		if f.Name, err = cfg.defaultName(); err != nil {
			return err
		}
	}
	return f.save()
}

// save replaces node.json, which also makes the names of the data files durable.
func (f *folder) save() error {
	data, err := json.MarshalIndent(f.identity, "", "  ")
	if err != nil {
		return err
	}
	path := filepath.Join(f.dir, identityFile)
	return disk.Guard(path, func() error { return disk.WriteFile(path, append(data, '\n')) })
}

// markJoined records that the coordinator has a vote, at addr.
func (f *folder) markJoined(addr string) error {
	if f.Joined && f.Addr == addr {
		return nil
	}
	f.Joined, f.Founders, f.Addr = true, nil, addr
	return f.save()
}

// hasData points to the field that says whether the storage file must exist.
func (f *folder) hasData() *bool {
	if f.Role == Combined {
		return &f.HasData
	}
	return &f.Joined
}

func (f *folder) markHasData() error {
	if *f.hasData() {
		return nil
	}
	*f.hasData() = true
	return f.save()
}

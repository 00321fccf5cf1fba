package chaos

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"sync"

	"github.com/sgtdb/sgt/internal/chaos/loopdisk"
)

// disks gives each node a disk of its own that can lose power.
type disks struct {
	dir string // has the space for their images

	mu     sync.Mutex
	byNode map[string]*loopdisk.Disk
	err    error // of a disk that could not be made or cut
}

// openDisks says why, if this process cannot make any.
func openDisks(dir string) (*disks, error) {
	trial, err := loopdisk.New(dir)
	if err != nil {
		return nil, err
	}
	return &disks{dir: dir, byNode: map[string]*loopdisk.Disk{}}, trial.Close()
}

// folder returns a node's data folder. If no disk can be had, that is an ordinary
// one, and close reports it.
func (d *disks) folder(name string) string {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.byNode[name] == nil && d.err == nil {
		disk, err := loopdisk.New(d.dir)
		d.err = err
		if err == nil {
			d.byNode[name] = disk
		}
	}
	if disk := d.byNode[name]; disk != nil {
		return filepath.Join(disk.Path(), name)
	}
	return filepath.Join(d.dir, clusterFolder, name)
}

func (d *disks) losePower(names []string) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, name := range names {
		if d.err == nil {
			d.err = d.byNode[name].LosePower()
		}
	}
	return d.err
}

// discard drops the disk of a node that has left.
func (d *disks) discard(name string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if disk := d.byNode[name]; disk != nil {
		d.err = errors.Join(d.err, disk.Close())
		delete(d.byNode, name)
	}
}

// keep copies the data of the stopped nodes into the cluster's folder.
func (d *disks) keep() (err error) {
	for name := range d.byNode {
		if copyErr := os.CopyFS(filepath.Join(d.dir, clusterFolder, name), os.DirFS(d.folder(name))); !errors.Is(copyErr, os.ErrNotExist) { // it was wiped
			err = errors.Join(err, copyErr)
		}
	}
	return err
}

func (d *disks) close() error {
	for name := range d.byNode {
		d.discard(name)
	}
	return d.err
}

func (s *activeStep) losePower(ctx context.Context) error {
	if err := s.kill(ctx); err != nil {
		return err
	}
	return s.disks.losePower(s.Nodes)
}

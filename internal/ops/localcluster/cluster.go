// Package localcluster runs a cluster of real sgt processes on this machine.
//
// There is no supervisor. All state is in the cluster's folder, so any process
// can look at the cluster, or stop and start its nodes.
package localcluster

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/ops/admin"
	"github.com/sgtdb/sgt/internal/wake"
)

// A cluster's folder holds these, and each node's data folder under its name.
const (
	layoutFile = "cluster.json"
	logFolder  = "logs"
	runFolder  = "run" // locks, and nothing that must outlive the processes
)

// Cluster is a cluster's folder, which need not exist before Up.
type Cluster struct {
	// Binary is the sgt that the nodes run; by default this program.
	Binary string
	// Tethered makes the nodes that this process starts end when it does.
	Tethered bool
	// Flags are added to those of the nodes that this process starts.
	Flags []string
	// Limits is what Up keeps in the folder, for all later starts.
	Limits Limits
	// TLS is an administrator's certificate, if Flags give the nodes theirs.
	TLS *tls.Config
	// DataFolder, if set, says where a node's data is instead of the cluster's folder.
	DataFolder func(name string) string

	dir string
}

// At returns the cluster in dir.
func At(dir string) (*Cluster, error) {
	if dir == "" {
		return nil, errors.New("the name of the cluster's folder is empty")
	}
	abs, err := filepath.Abs(dir)
	if err != nil {
		return nil, err
	}
	binary, err := os.Executable()
	return &Cluster{Binary: binary, dir: abs}, err
}

func (c *Cluster) path(parts ...string) string {
	return filepath.Join(c.dir, filepath.Join(parts...))
}

func (c *Cluster) dataPath(name string) string {
	if c.DataFolder != nil {
		return c.DataFolder(name)
	}
	return c.path(name)
}

// Endpoint returns a party that the nodes will talk to.
func (c *Cluster) Endpoint() *link.Endpoint { return &link.Endpoint{TLS: c.TLS} }

// Admin returns a way into the cluster, by the coordinators that it has now.
func (c *Cluster) Admin() (*admin.Admin, error) {
	addrs, err := c.Addrs()
	return admin.New(c.Endpoint(), addrs), err
}

// LogFolder returns the folder of the nodes' logs.
func (c *Cluster) LogFolder() string { return c.path(logFolder) }

// LogPath returns the file that a node logs to.
func (c *Cluster) LogPath(name string) string { return c.path(logFolder, name+".log") }

func (c *Cluster) lockPath(name string) string { return c.path(runFolder, name+".lock") }

func (c *Cluster) commandLockPath() string { return c.path(runFolder, "command") }

// Addrs returns the addresses of the coordinators.
func (c *Cluster) Addrs() ([]string, error) {
	l, err := c.load()
	return l.coordinators(), err
}

// exclude keeps other processes from starting or stopping nodes until the
// result is closed.
func (c *Cluster) exclude(ctx context.Context) (lock io.Closer, err error) {
	for _, folder := range []string{logFolder, runFolder} {
		if err := os.MkdirAll(c.path(folder), 0o700); err != nil {
			return nil, fmt.Errorf("cannot use %s as a cluster's folder: %w", c.dir, err)
		}
	}
	err = await(ctx, 2*stopTimeout, func() (done bool, err error) {
		lock, err = Claim(c.commandLockPath())
		return !errors.Is(err, errClaimed), err
	})
	return lock, err
}

// exclusively calls act with the named nodes, while other processes are excluded.
func (c *Cluster) exclusively(ctx context.Context, names []string, act func(layout, []member) error) (layout, error) {
	l, err := c.load()
	if err != nil {
		return l, err
	}
	members, err := c.find(ctx, l, names)
	if err != nil {
		return l, err
	}
	lock, err := c.exclude(ctx)
	if err != nil {
		return l, err
	}
	defer lock.Close()
	l, err = c.load() // nodes may have come or gone meanwhile
	if err != nil {
		return l, err
	}
	return l, act(l, members)
}

// await calls try until it is done or time is up, and returns its last error.
// While it is not done, that error must say what is missing.
func await(ctx context.Context, timeout time.Duration, try func() (done bool, err error)) error {
	for deadline := time.Now().Add(timeout); ; {
		done, err := try()
		if done || time.Now().After(deadline) {
			return err
		}
		if !wake.Sleep(ctx, admin.PollEvery) {
			return ctx.Err()
		}
	}
}

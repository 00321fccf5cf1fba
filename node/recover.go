package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/sgtdb/sgt/internal/wire"
)

// Recover makes a stopped coordinator the only one of its cluster, after the
// others have been lost for good. The storage nodes should be running. It returns
// the position at which the cluster goes on once the coordinator is started.
// Commits that only the lost coordinators had are gone.
func Recover(ctx context.Context, cfg Config) (position uint64, err error) {
	if _, err := os.Stat(filepath.Join(cfg.Dir, identityFile)); err != nil || cfg.Role != Coordinator {
		return 0, fmt.Errorf("%s is not a coordinator's data folder", cfg.Dir)
	}
	n := &Node{cfg: cfg}
	defer func() { err = errors.Join(err, n.release()) }()
	if err := n.claimFolder(); err != nil {
		return 0, err
	}
	n.self = &wire.Member{Name: cfg.Name, Id: n.folder.ID, Addr: cmp.Or(cfg.Advertise, cfg.Listen)}
	if err := n.openRole(nil, nil); err != nil {
		return 0, err
	}
	return n.coordinator.Recover(ctx)
}

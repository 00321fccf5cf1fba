package chaos

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/chaos/load"
	"github.com/sgtdb/sgt/internal/ops/localcluster"
)

// patience is generous, because a test that needs all of it has failed.
const patience = time.Minute

var buildFolder string

func TestMain(m *testing.M) {
	m.Run()
	os.RemoveAll(buildFolder)
}

// build leaves out the race detector, for speed. The tests of the command run
// chaos with it.
var build = sync.OnceValues(func() (_ string, err error) {
	if buildFolder, err = os.MkdirTemp("", "sgt-chaos"); err != nil {
		return "", err
	}
	path := filepath.Join(buildFolder, "sgt")
	if out, err := exec.Command("go", "build", "-buildvcs=false", "-o", path, "../../cmd/sgt").CombinedOutput(); err != nil {
		return "", fmt.Errorf("%w: %s", err, out)
	}
	return path, nil
})

func binary(t *testing.T) string {
	path, err := build()
	must(t, err)
	return path
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// rig is a cluster of processes. Its methods fail the test rather than return errors.
type rig struct {
	*localcluster.Cluster
	t   *testing.T
	ctx context.Context
}

func startRig(t *testing.T, changes ...func(*localcluster.Cluster)) rig {
	cluster, err := localcluster.At(t.TempDir())
	must(t, err)
	cluster.Binary, cluster.Tethered = binary(t), true
	for _, change := range changes {
		change(cluster)
	}
	base, ports, err := localcluster.ReserveBasePort()
	must(t, err)
	ctx, cancel := context.WithTimeout(t.Context(), 3*patience)
	t.Cleanup(func() {
		cancel()
		for _, err := range append(crashes(cluster.LogFolder()), cluster.Down(context.Background()), ports.Close()) {
			if err != nil {
				t.Error(err)
			}
		}
	})
	must(t, cluster.Up(ctx, localcluster.Shape{BasePort: base}))
	return rig{cluster, t, ctx}
}

func (r rig) did(_ []string, err error) {
	r.t.Helper()
	must(r.t, err)
}

// whole repairs all faults, and says who is who.
func (r rig) whole() *activeStep {
	s := &activeStep{cluster: r.Cluster, load: new(load.Load)} // an idle one, for its clock
	r.did(r.Heal(r.ctx))
	r.did(r.Start(r.ctx, "c1", "c2", "c3"))
	_, err := s.cast(r.ctx)
	must(r.t, err)
	return s
}

func (r rig) addr(name string) string {
	nodes, err := r.Processes()
	must(r.t, err)
	for _, n := range nodes {
		if n.Name == name {
			return n.Addr
		}
	}
	return ""
}

func (r rig) dial(name string) *client.DB {
	db, err := client.Dial(r.ctx, []string{r.addr(name)})
	must(r.t, err)
	r.t.Cleanup(func() { db.Close() })
	return db
}

package chaos

import (
	"testing"

	"github.com/sgtdb/sgt/internal/chaos/planted"
	"github.com/sgtdb/sgt/internal/ops/localcluster"
)

func TestLossOfPowerFindsAMissingSync(t *testing.T) {
	for bug, wantKept := range map[planted.Bug]bool{"": true, planted.NoSync: false} {
		t.Run(string(bug), func(t *testing.T) {
			t.Parallel()
			disks, err := openDisks(t.TempDir())
			if err != nil {
				t.Skip("cannot test loss of power:", err)
			}
			t.Cleanup(func() { must(t, disks.close()) })
			r := startRig(t, bug, func(c *localcluster.Cluster) { c.DataFolder = disks.folder })
			// A clean stop empties the journals, so that the bug cannot lose the cluster's members too.
			must(t, r.Down(r.ctx))
			must(t, r.Up(r.ctx, localcluster.Shape{}))

			s, key := r.whole(), []byte("key")
			db, all := r.dial(s.leader), everybody(s)
			r.grow(db, key)
			r.did(r.Kill(r.ctx, all...))
			must(t, disks.losePower(all))
			_, err = r.Start(r.ctx, all...) // a storage node that has flushed the commit would refuse to go on
			if kept := err == nil && r.length(db, key) == 1; kept != wantKept {
				t.Errorf("the commit was kept: %v; the restart: %v", kept, err)
			}
		})
	}
}

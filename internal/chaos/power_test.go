package chaos

import (
	"testing"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/ops/localcluster"
)

func TestACommitSurvivesALossOfPower(t *testing.T) {
	disks, err := openDisks(t.TempDir())
	if err != nil {
		t.Skip("cannot test loss of power:", err)
	}
	t.Cleanup(func() { must(t, disks.close()) })
	r := startRig(t, func(c *localcluster.Cluster) { c.DataFolder = disks.folder })
	s, key := r.whole(), []byte("key")
	db, all := r.dial(s.leader), everybody(s)
	must(t, db.Update(r.ctx, func(tx *client.Tx) error { return tx.Put(key, []byte("kept")) }))
	r.did(r.Kill(r.ctx, all...))
	must(t, disks.losePower(all))
	r.did(r.Start(r.ctx, all...))
	must(t, db.View(r.ctx, func(tx *client.Tx) error {
		_, err := tx.Get(r.ctx, key)
		return err
	}))
}

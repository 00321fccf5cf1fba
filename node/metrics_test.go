package node_test

import (
	"regexp"
	"testing"
	"time"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/ops/admin"
	"github.com/sgtdb/sgt/internal/ops/inprocess"
)

func TestStatusAndMetricsCountDeadlinesWatchersAndZones(t *testing.T) {
	t.Parallel()
	c := inprocess.Start(t, 1, 2, withHTTP)
	db, ctx := c.Dial(), t.Context()
	must(t, db.Update(ctx, func(tx *client.Tx) error { return tx.PutTTL([]byte("lease"), nil, time.Hour) }))
	for _, err := range db.WatchProgress(ctx, client.Range{}, client.Now) {
		must(t, err)
		survey := admin.New(c.Endpoint, c.Peers).Survey(ctx, nil)
		if sum := survey.Summary(); sum.Level != 3 || sum.LevelWait != "" || sum.ExpiringKeys != 1 || sum.Watchers != 1 {
			t.Fatalf("summary: %+v", sum)
		}
		metrics, err := fetch(ctx, c.Endpoint, survey.Leader.Member.Http, "/metrics")
		must(t, err)
		for _, line := range []string{
			`cluster_level 3`, `expiring_keys 1`, `expiry_bytes [1-9]\d*`, `watchers 1`, `replicas 2`, `shared_zone_slots 256`, `single_zone_slots 256`,
			`build_info\{role="coordinator",version="[^"]+",zone="127.0.0.1"\} 1`,
		} {
			if !regexp.MustCompile(`(?m)^sgt_` + line + `$`).MatchString(metrics) {
				t.Errorf("the metrics lack %s", line)
			}
		}
		return
	}
	t.Fatal("the watch has ended without a word")
}

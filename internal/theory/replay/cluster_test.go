package replay

import (
	"errors"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/cluster"
)

func TestOnACluster(t *testing.T) {
	c := cluster.StartTest(t)
	fresh := func() Store { return inCluster(c.DB) }
	// The schedules use this key's name too.
	if err := c.DB.Update(t.Context(), func(tx *client.Tx) error { return tx.Put([]byte("x"), []byte("mine")) }); err != nil {
		t.Fatal(err)
	}

	t.Run("together", func(t *testing.T) {
		// The command line's tests run all of points on a cluster.
		for name, lastLine := range map[string]int{"points": 100, "ranges": math.MaxInt} {
			t.Run(name, func(t *testing.T) {
				t.Parallel()
				checkRecorded(t, name, lastLine, fresh)
			})
		}
	})
	t.Run("corners", func(t *testing.T) { checkCorners(t, fresh) })
	t.Run("cycle", func(t *testing.T) { checkCycle(t, fresh()) })
	t.Run("interrupt", func(t *testing.T) { checkInterrupt(t, fresh()) })

	t.Run("a failure is not an abort", func(t *testing.T) {
		db, err := client.Dial(t.Context(), c.Addrs)
		if err != nil {
			t.Fatal(err)
		}
		db.Close()
		var out strings.Builder
		if err := Outcomes(t.Context(), &out, strings.NewReader("r1(x)"), db); !errors.Is(err, client.ErrClosed) || out.Len() > 0 {
			t.Errorf("got %q, %v", out.String(), err)
		}
	})

	t.Run("the cluster is as it was", func(t *testing.T) {
		tx := c.DB.Begin()
		defer tx.Rollback()
		var got []string
		for kv, err := range tx.Scan(t.Context(), client.Range{Limit: 10}) {
			if err != nil {
				t.Fatal(err)
			}
			got = append(got, string(kv.Key), string(kv.Value))
		}
		if !slices.Equal(got, []string{"x", "mine"}) {
			t.Errorf("it holds %q", got)
		}
	})
}

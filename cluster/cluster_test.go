package cluster_test

import (
	"errors"
	"net"
	"testing"

	"go.uber.org/goleak"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/cluster"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestStartTest(t *testing.T) {
	key := []byte("greeting")
	var stopped []string
	t.Run("a write is seen through every address", func(t *testing.T) {
		c := cluster.StartTest(t)
		stopped = c.Addrs
		if err := c.DB.Update(t.Context(), func(tx *client.Tx) error { return tx.Put(key, []byte("hello")) }); err != nil {
			t.Fatal(err)
		}
		for _, addr := range c.Addrs {
			db, err := client.Dial(t.Context(), []string{addr})
			if err != nil {
				t.Fatal(err)
			}
			if value, err := db.Begin().Get(t.Context(), key); err != nil || string(value) != "hello" {
				t.Errorf("through %s: got %q, %v", addr, value, err)
			}
			db.Close()
		}
	})
	for _, addr := range stopped {
		l, err := net.Listen("tcp", addr)
		if err != nil {
			t.Fatalf("the cluster outlived its test: %v", err)
		}
		l.Close()
	}
	t.Run("the next cluster is empty", func(t *testing.T) {
		if value, err := cluster.StartTest(t).DB.Begin().Get(t.Context(), key); !errors.Is(err, client.ErrNotFound) {
			t.Errorf("got %q, %v", value, err)
		}
	})
}

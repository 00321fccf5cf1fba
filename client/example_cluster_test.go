package client_test

import (
	"context"
	"errors"
	"os"
	"path/filepath"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/node"
)

// Examples have no testing.T, so they start the smallest cluster themselves.
func startCluster() (addrs []string, stop func()) {
	dir, err := os.MkdirTemp("", "sgt-example")
	orPanic(err)
	start := func(role node.Role, name string) *node.Node {
		n, err := node.Start(node.Config{Role: role, Name: name, Dir: filepath.Join(dir, name), Listen: "127.0.0.1:0", Peers: addrs, Replicas: 1})
		orPanic(err)
		return n
	}
	coordinator := start(node.Coordinator, "c1")
	addrs = []string{coordinator.Addr()}
	storage := start(node.Storage, "s1")
	return addrs, func() { orPanic(errors.Join(storage.Close(), coordinator.Close(), os.RemoveAll(dir))) }
}

// exampleDB returns a new cluster that holds the given keys and values.
func exampleDB(pairs ...string) (db *client.DB, stop func()) {
	addrs, stopCluster := startCluster()
	db, err := client.Dial(context.Background(), addrs)
	orPanic(err)
	orPanic(db.Update(context.Background(), func(tx *client.Tx) error {
		for i := 0; i < len(pairs); i += 2 {
			orPanic(tx.Put([]byte(pairs[i]), []byte(pairs[i+1])))
		}
		return nil
	}))
	return db, func() {
		db.Close()
		stopCluster()
	}
}

func orPanic(err error) {
	if err != nil {
		panic(err)
	}
}

// Package rig runs real servers for the tests. sgt is the program in $SGT, or else
// the checkout's bin/sgt, so that this module need not compile it.
package rig

import (
	"cmp"
	"context"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/clients/kine/internal/backend"
)

// Must ends the test if err is not nil.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Command returns a call of sgt.
func Command(t testing.TB, args ...string) *exec.Cmd {
	t.Helper()
	dir, err := os.Getwd()
	Must(t, err)
	checkout := dir[:max(0, strings.LastIndex(dir, "/clients/kine"))]
	program, err := exec.LookPath(cmp.Or(os.Getenv("SGT"), filepath.Join(checkout, "bin", "sgt")))
	if err != nil {
		t.Fatalf("%v; run \"make build\", or set SGT", err)
	}
	cmd := exec.Command(program, args...)
	cmd.Stderr = t.Output()
	return cmd
}

// FreeAddr returns an address on loopback that was free a moment ago.
func FreeAddr(t testing.TB) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	Must(t, err)
	defer listener.Close()
	return listener.Addr().String()
}

// StartSGT starts a cluster of one node, and returns its address.
func StartSGT(t testing.TB, flags ...string) string {
	addr := FreeAddr(t)
	node := Command(t, append([]string{"node", "--dir", t.TempDir(), "--listen", addr, "--replicas", "1", "--log-level", "error"}, flags...)...)
	Must(t, node.Start())
	t.Cleanup(func() {
		_ = node.Process.Kill()
		_ = node.Wait()
	})
	return addr
}

// Dial waits for a cluster that is starting.
func Dial(t testing.TB, addr string) *client.DB {
	for deadline := time.Now().Add(time.Minute); ; {
		db, err := client.Dial(t.Context(), []string{addr})
		if err == nil {
			t.Cleanup(func() { db.Close() })
			return db
		}
		if time.Now().After(deadline) {
			t.Fatal(err)
		}
	}
}

// Kine is a backend that serves.
type Kine struct {
	*clientv3.Client
	Stop func()
}

// Serve starts a backend, and connects to it.
func Serve(t testing.TB, db *client.DB, cfg backend.Config) Kine {
	b, err := backend.New(db, cfg)
	Must(t, err)
	Must(t, b.Start(t.Context()))
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	Must(t, err)
	ctx, cancel := context.WithCancel(context.Background())
	server := b.Server(ctx, insecure.NewCredentials())
	var running sync.WaitGroup
	running.Go(func() { _ = server.Serve(listener) })
	running.Go(func() {
		if err := b.Run(ctx); err != nil {
			t.Error(err)
		}
	})
	etcd, err := clientv3.New(clientv3.Config{Endpoints: []string{listener.Addr().String()}, Logger: zap.NewNop()})
	Must(t, err)
	stop := sync.OnceFunc(func() {
		etcd.Close()
		cancel()
		server.Stop()
		running.Wait()
	})
	t.Cleanup(stop)
	return Kine{etcd, stop}
}

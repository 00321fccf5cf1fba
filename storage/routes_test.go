package storage_test

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"iter"
	"net"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/ops/admin"
	"github.com/sgtdb/sgt/internal/ops/inprocess"
	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/node"
)

func TestAShortScanOverTwelveNodesSendsLittleMoreThanItReturns(t *testing.T) {
	t.Parallel()
	const scans, length, valueBytes = 5, 100, 1000
	var sent atomic.Int64
	c := &cluster{t: t, Cluster: inprocess.Start(t, 1, 12, func(cfg *node.Config) {
		if cfg.Role == node.Storage {
			cfg.Advertise = relay(t, cfg.Listen, &sent)
		}
	})}
	c.Leader(func(s *wire.CoordinatorStatus) bool {
		return len(s.Map.Nodes) == 12 && s.Map.Settled() && s.Level == wire.NewestLevel
	})
	c.db = c.Dial()
	row := func(i int) []byte { return fmt.Appendf(nil, "%05d", i) }
	c.must(c.db.Update(t.Context(), func(tx *client.Tx) (err error) {
		for i := range 3 * scans * length {
			err = errors.Join(err, tx.Put(row(i), make([]byte, valueBytes)))
		}
		return err
	}))
	snap, err := c.db.Snapshot(t.Context(), client.Range{})
	c.must(err)
	tx := c.db.Begin()
	defer tx.Rollback()
	for way, scan := range map[string]func(context.Context, client.Range) iter.Seq2[client.KeyValue, error]{"a snapshot": snap.Scan, "a transaction": tx.Scan} {
		before, returned := sent.Load(), 0
		for i := range scans {
			for kv, err := range scan(t.Context(), client.Range{Start: row(3 * i * length), Limit: length}) {
				c.must(err)
				returned += len(kv.Key) + len(kv.Value)
			}
		}
		ratio := float64(sent.Load()-before) / float64(returned)
		t.Logf("%s: storage sent %.2f times the result", way, ratio)
		if ratio > 2.5 || returned < scans*length*valueBytes {
			t.Errorf("for %s, storage sent %.2f times the %d bytes returned", way, ratio, returned)
		}
	}
}

// guarded passes on the connections of nodes, and those others that admit lets in. The rest hear nothing.
func guarded(t *testing.T, to string, admit func(unheard int64) bool) (addr string) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { l.Close() })
	var unheard atomic.Int64
	pass := func(caller net.Conn) {
		defer caller.Close()
		const headBytes = 6
		in, greeting := bufio.NewReader(caller), new(wire.Greeting)
		if head, err := in.Peek(headBytes); err == nil {
			whole, _ := in.Peek(headBytes + int(binary.BigEndian.Uint16(head[4:])))
			_ = greeting.UnmarshalVTUnsafe(whole[headBytes:]) // then it has no name
		}
		if greeting.Name == "" && !admit(unheard.Load()) {
			unheard.Add(1)
			defer unheard.Add(-1)
			_, _ = io.Copy(io.Discard, in)
			return
		}
		if callee, err := net.Dial("tcp", to); err == nil {
			defer callee.Close()
			go func() {
				defer caller.Close()
				_, _ = io.Copy(caller, callee)
			}()
			_, _ = io.Copy(callee, in)
		}
	}
	go func() {
		for caller, err := l.Accept(); err == nil; caller, err = l.Accept() {
			go pass(caller)
		}
	}()
	return l.Addr().String()
}

// readInEveryWay needs storage for the value, which is large, and reads a snapshot as a backup does.
func readInEveryWay(t *testing.T, addr string) {
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Second)
	defer cancel()
	c := &cluster{t: t}
	db, err := client.Dial(ctx, []string{addr})
	c.must(err)
	defer db.Close()
	position, err := db.Put(ctx, key(0), value)
	c.must(err)
	if _, err := db.Get(ctx, key(1)); !errors.Is(err, client.ErrNotFound) {
		t.Errorf("an absent key: %v", err)
	}
	snap, err := db.Snapshot(ctx, client.Range{})
	c.must(err)
	bytes := 0
	for _, scan := range []iter.Seq2[client.KeyValue, error]{db.Begin().Scan(ctx, client.Range{}), snap.Scan(ctx, client.Range{})} {
		for kv, err := range scan {
			c.must(err)
			bytes += len(kv.Value)
		}
	}
	for change, err := range db.Watch(ctx, client.Range{}, position-1) {
		c.must(err)
		bytes += len(change.Events[0].Value)
		break
	}
	if bytes != 3*len(value) {
		t.Errorf("two scans and a watch gave %d bytes of a value of %d", bytes, len(value))
	}
}

func TestALoneNodeServesThroughAForwardedPort(t *testing.T) {
	t.Parallel()
	var cut atomic.Bool
	var astray atomic.Int64
	c := inprocess.StartCombined(t, 1, func(cfg *node.Config) {
		cfg.Peers, cfg.Replicas = nil, 0
		cfg.Advertise = guarded(t, cfg.Listen, func(int64) bool {
			astray.Add(1)
			return !cut.Load()
		})
	})
	cut.Store(true)
	readInEveryWay(t, c.Peers[0])
	before := astray.Load()
	survey := admin.New(new(link.Endpoint), c.Peers).Survey(t.Context(), nil)
	if len(survey.Nodes) != 1 || survey.Nodes[0].Status == nil || astray.Load() > before {
		t.Errorf("the status has %+v, after %d calls to the advertised address", survey.Nodes, astray.Load()-before)
	}
}

func TestTheLeaderRelaysForAClientThatCannotReachStorage(t *testing.T) {
	t.Parallel()
	var cut atomic.Bool
	c := inprocess.Start(t, 1, 1, func(cfg *node.Config) {
		if cfg.Role == node.Storage {
			// The relay calls while the client still waits.
			cfg.Advertise = guarded(t, cfg.Listen, func(unheard int64) bool { return !cut.Load() || unheard > 0 })
		}
	})
	cut.Store(true)
	readInEveryWay(t, c.Peers[0])
}

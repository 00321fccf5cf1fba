package chaos

import (
	"context"
	"errors"
	"fmt"
	"maps"

	"github.com/cespare/xxhash/v2"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/internal/wire/rpc"
)

// contents maps keys to the hashes of their values.
type contents map[string]uint64

// CompareReplicas asks each storage node of a whole cluster for all its keys, and
// compares them with what a client sees. It returns how many they hold together.
func CompareReplicas(ctx context.Context, from *link.Endpoint, leader *wire.NodeStatus) (copies int, diverged, unread error) {
	ctx, cancel := context.WithTimeout(ctx, changeTimeout)
	defer cancel()
	db, err := client.Dial(ctx, []string{leader.Member.Addr}, client.WithTLS(from.TLS))
	if err != nil {
		return 0, nil, err
	}
	defer db.Close()
	snapshot, err := db.Snapshot(ctx, client.Range{}) // stays open, so that storage keeps that position
	if err != nil {
		return 0, nil, err
	}
	defer snapshot.Close()
	all, err := readAll(ctx, snapshot)
	if err != nil {
		return 0, nil, err
	}
	for _, n := range leader.Coordinator.Map.Nodes {
		held, err := readReplica(ctx, from, n, snapshot.Position(), snapshot.Position())
		if err != nil {
			return copies, diverged, fmt.Errorf("cannot read %s: %w", n.Member.Name, err)
		}
		copies, diverged = copies+len(held), errors.Join(diverged, held.differs(all, n))
	}
	return copies, diverged, nil
}

func readAll(ctx context.Context, snapshot *client.Snapshot) (contents, error) {
	all := contents{}
	for kv, err := range snapshot.Scan(ctx, client.Range{}) {
		if err != nil {
			return nil, err
		}
		all[string(kv.Key)] = xxhash.Sum64(kv.Value)
	}
	return all, nil
}

func (held contents) differs(all contents, n *wire.StorageNode) error {
	slots, extra := wire.SlotsOf(n.Ready), maps.Clone(held)
	for key, want := range all {
		if got, ok := held[key]; slots.Has(wire.SlotOf([]byte(key))) && (!ok || got != want) {
			return fmt.Errorf("%s lacks the value of %q that clients see", n.Member.Name, key)
		}
		delete(extra, key)
	}
	for key := range extra {
		return fmt.Errorf("%s holds %q, which clients do not see", n.Member.Name, key)
	}
	return nil
}

// readReplica returns what n holds at a position, once it has applied need.
func readReplica(ctx context.Context, from *link.Endpoint, n *wire.StorageNode, position, need uint64) (contents, error) {
	conn, err := from.Connect(ctx, n.Member.Addr, n.Member.Id)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	stream, err := rpc.NewStorageClient(conn).Read(ctx)
	if err != nil {
		return nil, err
	}
	held, page := contents{}, &wire.Fetch{At: position, Need: need, Span: new(wire.Span), Slots: n.Ready, Limit: 1000}
	for {
		result, err := fetch(stream, page)
		switch {
		case err != nil:
			return nil, err
		case result.Miss == wire.Miss_MISS_BEHIND: // it has waited a little, and may yet catch up
			continue
		case result.Miss != wire.Miss_MISS_NONE:
			return nil, fmt.Errorf("it answers %v at position %d", result.Miss, position)
		}
		for r := range wire.Records(result.Records) {
			held[string(r.Key)] = xxhash.Sum64(r.Value)
		}
		if len(result.Last) == 0 {
			return held, nil
		}
		page.Span.Start = append([]byte(string(result.Last)), 0)
	}
}

func fetch(stream rpc.Storage_ReadClient, f *wire.Fetch) (*wire.Result, error) {
	if err := stream.Send(&wire.Fetches{Fetches: []*wire.Fetch{f}}); err != nil {
		return nil, err
	}
	for {
		batch, err := stream.Recv()
		if err != nil {
			return nil, err
		}
		if len(batch.Results) > 0 { // not a heartbeat
			return batch.Results[0], nil
		}
	}
}

package main

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"strconv"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/sgtdb/sgt/internal/workload"
)

// table holds the keys that agree up to their last slash. Orders and prices are
// thus apart, as in any schema, and share no index page to conflict on.
type table struct{ name, get, update, upsert string }

func (p *postgres) tableOf(ctx context.Context, key []byte) (*table, error) {
	folder := key[:bytes.LastIndexByte(key, '/')+1]
	p.mu.Lock()
	defer p.mu.Unlock()
	if t := p.tables[string(folder)]; t != nil {
		return t, nil
	}
	name := "t" + strconv.Itoa(len(p.tables))
	if _, err := p.admin.Exec(ctx, "CREATE TABLE "+name+" (k bytea PRIMARY KEY, v bytea NOT NULL) WITH (fillfactor = 80)"); err != nil {
		return nil, err
	}
	t := &table{
		name:   name,
		get:    "SELECT k, v FROM " + name + " WHERE k = ANY($1)",
		update: "UPDATE " + name + " SET v = $2 WHERE k = $1",
		upsert: "INSERT INTO " + name + " VALUES ($1, $2) ON CONFLICT (k) DO UPDATE SET v = excluded.v",
	}
	p.tables[string(folder)] = t
	return t, nil
}

// postgresStore takes two pipelined round trips of prepared statements, or one
// if it is read-only. Waiting for a connection counts as latency.
type postgresStore struct {
	server   *postgres
	idle     chan *pgx.Conn
	readOnly bool
}

func (s postgresStore) Commit(ctx context.Context, txn workload.Txn) (aborts int, err error) {
	conn := <-s.idle // its holder gives it back when ctx ends
	defer func() { s.idle <- conn }()
	if err := ctx.Err(); err != nil {
		return 0, err
	}
	for ; ; aborts++ {
		err := s.attempt(ctx, conn, txn)
		if !isConflict(err) {
			return aborts, err
		}
		if conn.PgConn().TxStatus() != 'I' {
			if _, err := conn.Exec(ctx, "ROLLBACK"); err != nil {
				return aborts, err
			}
		}
	}
}

func isConflict(err error) bool {
	const serializationFailure, deadlock = "40001", "40P01"
	refusal, ok := errors.AsType[*pgconn.PgError](err)
	return ok && (refusal.Code == serializationFailure || refusal.Code == deadlock)
}

func (s postgresStore) attempt(ctx context.Context, conn *pgx.Conn, txn workload.Txn) error {
	found, err := s.read(ctx, conn, txn.Reads)
	if err != nil {
		return err
	}
	values := make([][]byte, len(txn.Reads))
	for i, key := range txn.Reads {
		values[i] = found[string(key)]
	}
	writes, err := txn.Decide(values)
	if err == nil && s.readOnly && len(writes) > 0 {
		err = errors.New("a read-only workload wrote")
	}
	if err != nil || s.readOnly {
		return err
	}
	// Locking rows in one order avoids deadlocks, which take a second to detect.
	slices.SortFunc(writes, func(a, b workload.Pair) int { return bytes.Compare(a.Key, b.Key) })
	var batch pgx.Batch
	for _, w := range writes {
		t, err := s.server.tableOf(ctx, w.Key)
		if err != nil {
			return err
		}
		if found[string(w.Key)] != nil {
			batch.Queue(t.update, w.Key, w.Value)
		} else {
			batch.Queue(t.upsert, w.Key, w.Value)
		}
	}
	batch.Queue("COMMIT")
	return send(ctx, conn, &batch)
}

// read begins the transaction. The workloads read one table at a time.
func (s postgresStore) read(ctx context.Context, conn *pgx.Conn, keys [][]byte) (map[string][]byte, error) {
	t, err := s.server.tableOf(ctx, keys[0])
	if err != nil {
		return nil, err
	}
	var batch pgx.Batch
	if s.readOnly {
		batch.Queue("BEGIN ISOLATION LEVEL SERIALIZABLE READ ONLY")
	} else {
		batch.Queue("BEGIN ISOLATION LEVEL SERIALIZABLE")
	}
	found := make(map[string][]byte, len(keys))
	batch.Queue(t.get, keys).Query(func(rows pgx.Rows) error {
		for rows.Next() {
			raw := rows.RawValues() // bytea travels as it is
			found[string(raw[0])] = bytes.Clone(raw[1])
		}
		return rows.Err()
	})
	if s.readOnly {
		batch.Queue("COMMIT")
	}
	return found, send(ctx, conn, &batch)
}

// send prepares statements for good, once for each connection. Those in pgx's
// own cache would be dropped, and planned again, after every abort.
func send(ctx context.Context, conn *pgx.Conn, batch *pgx.Batch) error {
	for _, q := range batch.QueuedQueries {
		if _, err := conn.Prepare(ctx, q.SQL, q.SQL); err != nil {
			return err
		}
	}
	return conn.SendBatch(ctx, batch).Close()
}

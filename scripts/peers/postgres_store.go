package main

import (
	"bytes"
	"context"
	"errors"
	"math"
	"slices"
	"strconv"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/workload"
)

// fewRows are quicker with a statement each than with one statement on arrays.
const fewRows = 2

// table holds the keys that agree up to their last slash. Orders and prices are
// thus apart, as in any schema, and share no index page to conflict on.
type table struct {
	name, get, scan, scanBack string
	update, upsert, remove    change
}

// change is a statement for one row, and one for arrays of rows if there is one.
type change struct{ one, many string }

func folderOf(key []byte) []byte { return key[:bytes.LastIndexByte(key, '/')+1] }

func (p *postgres) tableOf(ctx context.Context, key []byte) (*table, error) {
	folder := folderOf(key)
	p.mu.Lock()
	defer p.mu.Unlock()
	if t := p.tables[string(folder)]; t != nil {
		return t, nil
	}
	name := "t" + strconv.Itoa(len(p.tables))
	if _, err := p.admin.Exec(ctx, "CREATE TABLE "+name+" (k bytea PRIMARY KEY, v bytea NOT NULL) WITH (fillfactor = 80)"); err != nil {
		return nil, err
	}
	const rows, overwrite = "unnest($1::bytea[], $2::bytea[]) AS given(k, v)", " ON CONFLICT (k) DO UPDATE SET v = excluded.v"
	scan := "SELECT k, v FROM " + name + " WHERE k >= $1 AND k < $2 ORDER BY k"
	t := &table{
		name:     name,
		get:      "SELECT k, v FROM " + name + " WHERE k = ANY($1)",
		scan:     scan + " LIMIT $3",
		scanBack: scan + " DESC LIMIT $3",
		update:   change{"UPDATE " + name + " SET v = $2 WHERE k = $1", "UPDATE " + name + " t SET v = given.v FROM " + rows + " WHERE t.k = given.k"},
		upsert:   change{"INSERT INTO " + name + " VALUES ($1, $2)" + overwrite, "INSERT INTO " + name + " SELECT * FROM " + rows + overwrite},
		remove:   change{one: "DELETE FROM " + name + " WHERE k = $1"},
	}
	p.tables[string(folder)] = t
	return t, nil
}

// postgresStore takes a round trip of prepared statements for each round of
// reads, and one for all writes with the COMMIT. A transaction that is one round
// of reads takes one in all. Waiting for a connection counts as latency.
type postgresStore struct {
	server *postgres
	idle   chan *pgx.Conn
}

func (s postgresStore) Commit(ctx context.Context, txn workload.Txn) (aborts int, err error) {
	conn := <-s.idle // its holder gives it back when ctx ends
	defer func() { s.idle <- conn }()
	if err := ctx.Err(); err != nil {
		return 0, err
	}
	for ; ; aborts++ {
		a := &postgresAttempt{server: s.server, conn: conn, readOnly: txn.ReadOnly, oneTrip: txn.ReadOnly && txn.Steps == nil, found: map[string][]byte{}}
		writes, err := txn.Attempt(ctx, a)
		if err == nil {
			err = a.commit(ctx, writes)
		}
		if err != nil && conn.PgConn().TxStatus() != 'I' {
			if _, failure := conn.Exec(ctx, "ROLLBACK"); failure != nil {
				return aborts, errors.Join(err, failure)
			}
		}
		if !isConflict(err) {
			return aborts, err
		}
	}
}

func isConflict(err error) bool {
	const serializationFailure, deadlock = "40001", "40P01"
	refusal, ok := errors.AsType[*pgconn.PgError](err)
	return ok && (refusal.Code == serializationFailure || refusal.Code == deadlock)
}

type postgresAttempt struct {
	server            *postgres
	conn              *pgx.Conn
	readOnly, oneTrip bool
	begun             bool
	found             map[string][]byte
}

func (a *postgresAttempt) batch() *pgx.Batch {
	var b pgx.Batch
	switch {
	case a.begun:
	case a.readOnly:
		b.Queue("BEGIN ISOLATION LEVEL SERIALIZABLE READ ONLY")
	default:
		b.Queue("BEGIN ISOLATION LEVEL SERIALIZABLE")
	}
	a.begun = true
	return &b
}

// query sends the statements of one round together, and returns all their rows.
func (a *postgresAttempt) query(ctx context.Context, selects ...*pgx.QueuedQuery) (pairs []workload.Pair, _ error) {
	b := a.batch()
	for _, q := range selects {
		b.Queue(q.SQL, q.Arguments...).Query(func(rows pgx.Rows) error {
			for rows.Next() {
				raw := rows.RawValues() // bytea travels as it is
				p := workload.Pair{Key: bytes.Clone(raw[0]), Value: bytes.Clone(raw[1])}
				pairs, a.found[string(p.Key)] = append(pairs, p), p.Value
			}
			return rows.Err()
		})
	}
	if a.oneTrip {
		b.Queue("COMMIT")
	}
	err := send(ctx, a.conn, b)
	return pairs, err
}

func (a *postgresAttempt) Get(ctx context.Context, keys ...[]byte) ([][]byte, error) {
	var selects []*pgx.QueuedQuery
	for rest := keys; len(rest) > 0; {
		t, err := a.server.tableOf(ctx, rest[0])
		if err != nil {
			return nil, err
		}
		n := 1
		for n < len(rest) && bytes.Equal(folderOf(rest[n]), folderOf(rest[0])) {
			n++
		}
		selects, rest = append(selects, &pgx.QueuedQuery{SQL: t.get, Arguments: []any{rest[:n]}}), rest[n:]
	}
	if _, err := a.query(ctx, selects...); err != nil {
		return nil, err
	}
	values := make([][]byte, len(keys))
	for i, key := range keys {
		values[i] = a.found[string(key)]
	}
	return values, nil
}

func (a *postgresAttempt) Scan(ctx context.Context, r client.Range) ([]workload.Pair, error) {
	t, err := a.server.tableOf(ctx, r.Start)
	if err != nil {
		return nil, err
	}
	sql, limit := t.scan, r.Limit
	if r.Reverse {
		sql = t.scanBack
	}
	if limit == 0 {
		limit = math.MaxInt
	}
	return a.query(ctx, &pgx.QueuedQuery{SQL: sql, Arguments: []any{r.Start, r.End, limit}})
}

func (a *postgresAttempt) commit(ctx context.Context, writes []workload.Pair) error {
	switch {
	case a.readOnly && len(writes) > 0:
		return errReadOnlyWrote
	case a.oneTrip:
		return nil
	}
	// Locking rows in one order avoids deadlocks, which take a second to detect.
	slices.SortFunc(writes, func(a, b workload.Pair) int { return bytes.Compare(a.Key, b.Key) })
	b, first := a.batch(), 0
	var current *change
	for i, w := range writes {
		t, err := a.server.tableOf(ctx, w.Key)
		if err != nil {
			return err
		}
		next := &t.upsert
		if w.Value == nil {
			next = &t.remove
		} else if a.found[string(w.Key)] != nil {
			next = &t.update
		}
		if next != current {
			current.queue(b, writes[first:i])
			current, first = next, i
		}
	}
	current.queue(b, writes[first:])
	b.Queue("COMMIT")
	return send(ctx, a.conn, b)
}

func (c *change) queue(b *pgx.Batch, writes []workload.Pair) {
	if len(writes) > fewRows && c.many != "" {
		keys, values := make([][]byte, len(writes)), make([][]byte, len(writes))
		for i, w := range writes {
			keys[i], values[i] = w.Key, w.Value
		}
		b.Queue(c.many, keys, values)
		return
	}
	for _, w := range writes {
		if w.Value == nil {
			b.Queue(c.one, w.Key)
		} else {
			b.Queue(c.one, w.Key, w.Value)
		}
	}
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

// Package client is the Go API of sgt, a key-value store whose transactions are
// strictly serializable and abort only on a true cycle of conflicts.
//
// Dial once, share the DB among all goroutines, and put each transaction in a
// function for Update or View. Reads are checked first, so not even a
// transaction that later aborts sees an impossible state. Writes stay in the
// client until the commit.
//
// Keys and values are copied on their way in and out.
package client

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sgtdb/sgt/internal/fetch"
	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/wire"
)

// dialPatience is how long Dial waits for a cluster that may be starting.
const dialPatience = 2 * time.Second

// DB is a connection to a cluster. It is safe for all goroutines, whose
// requests it sends in batches.
type DB struct {
	id       uint64
	lastTxn  atomic.Uint64
	endpoint link.Endpoint
	leader   *session
	storage  *fetch.Router
	via      atomic.Pointer[wire.Member] // the latest leader, as this client has reached it

	ctx   context.Context // ends with Close
	close context.CancelCauseFunc
	wg    sync.WaitGroup
}

// Option changes how Dial connects.
type Option func(*settings)

type settings struct{ tls *tls.Config }

// WithTLS connects with mutual TLS. cfg has the client's certificate in
// Certificates and the cluster's authority in RootCAs.
func WithTLS(cfg *tls.Config) Option {
	return func(s *settings) { s.tls = cfg.Clone() }
}

// Dial connects to the cluster that has a coordinator at any of addrs, and
// learns the others from it. If none answers within a few seconds it returns
// ErrUnavailable. ctx bounds only the dialing.
func Dial(ctx context.Context, addrs []string, options ...Option) (*DB, error) {
	if len(addrs) == 0 {
		return nil, errors.New("no address: give the HOST:PORT of a coordinator")
	}
	for _, addr := range addrs {
		if err := wire.CheckAddr(addr); err != nil {
			return nil, err
		}
	}
	var id [8]byte
	rand.Read(id[:])
	var chosen settings
	for _, option := range options {
		option(&chosen)
	}
	db := &DB{id: binary.BigEndian.Uint64(id[:]), endpoint: link.Endpoint{TLS: chosen.tls, Frames: true}}
	db.ctx, db.close = context.WithCancelCause(context.Background())
	db.storage = fetch.NewRouter(db.ctx, fetch.Config{Connect: db.reach, Spread: db.id})
	db.leader = newSession(db, addrs)
	db.wg.Go(db.leader.run)

	for began := time.Now(); ; {
		select {
		case <-db.leader.reached:
			return db, nil
		case <-ctx.Done():
		case <-time.After(dialPatience / 10):
		}
		if err := db.leader.revocation(); err != nil {
			db.Close()
			return nil, err
		}
		failures, all := db.leader.seeker.Failures()
		if ctx.Err() != nil {
			db.Close()
			return nil, fmt.Errorf("%w (%w)", unreached(addrs, failures, all), ctx.Err())
		}
		if all && time.Since(began) >= dialPatience {
			db.Close()
			return nil, unreached(addrs, failures, all)
		}
	}
}

func (db *DB) reach(ctx context.Context, storage *wire.Member) (*link.Client, error) {
	return db.endpoint.Reach(ctx, storage, db.via.Load())
}

// unreached advises starting a cluster only once every address has failed.
func unreached(addrs []string, failures string, all bool) error {
	if !all {
		if failures != "" {
			failures = " (" + failures + ")"
		}
		return fmt.Errorf("%w: no sgt cluster answers at %s so far%s; a coordinator may be down, paused or cut off, so allow more time",
			ErrUnavailable, strings.Join(addrs, ", "), failures)
	}
	return fmt.Errorf("%w: no sgt cluster answers (%s); check the address, or start one with \"sgt cluster up\"", ErrUnavailable, failures)
}

// Close ends db's transactions and snapshots, and the calls that wait.
func (db *DB) Close() error {
	db.leader.leave()
	db.close(ErrClosed)
	db.wg.Wait()
	return nil
}

// Begin returns a transaction for the caller to end with Commit or Rollback.
// It starts at its first read. Update and View are usually simpler.
func (db *DB) Begin() *Tx {
	return &Tx{db: db, history: history{id: db.lastTxn.Add(1)}}
}

// BeginView is like Begin, but a write returns ErrReadOnly, and Retry goes on as
// View would.
func (db *DB) BeginView() *Tx {
	tx := db.Begin()
	tx.readOnly = true
	return tx
}

// Update runs fn in a transaction and commits it. If fn returns an error, nothing
// is written, but its reads are committed before Update returns that error, so
// that "not found" or "already taken" is as certain as a success. If they cannot
// be, Update returns the cause instead, which does not match fn's error. A panic
// rolls the transaction back.
//
// If the transaction fails in a way that may pass, Update runs fn again in a new
// one, until ctx ends. So fn should have no other effects, and must not call
// Commit or Rollback. After a conflict the new transaction takes a turn: commits
// that would overwrite what it reads wait for it, for a bounded time.
func (db *DB) Update(ctx context.Context, fn func(*Tx) error) error {
	return db.Begin().runUntilDone(ctx, fn)
}

// View is like Update, but a write returns ErrReadOnly. It delays nobody, and on
// a healthy cluster it runs fn at most three times.
func (db *DB) View(ctx context.Context, fn func(*Tx) error) error {
	return db.BeginView().runUntilDone(ctx, fn)
}

// expired returns the error for a call whose context has ended before it began.
func expired(ctx context.Context) error {
	if err := ctx.Err(); err != nil {
		return fmt.Errorf("%w: %w", ErrUnavailable, err)
	}
	return nil
}

// interruption returns why a call under ctx must give up, or nil.
func (db *DB) interruption(ctx context.Context) error {
	if db.ctx.Err() != nil {
		return ErrClosed
	}
	return ctx.Err()
}

package httpapi

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/tenants"
)

// The API checks no keys. It serves each tenant through a client that has only that
// tenant's rights, so the leader and the storage nodes check them as for any other.

// maxCallers bounds the clients that the API keeps for tenants.
const maxCallers = 256

// tenantRoutes are the patterns that are open to tenants. Each reaches keys only through
// connect, and transactions only through the table's find.
var tenantRoutes = map[string]bool{
	"/openapi.json": true, "/v1/kv/{key}": true, "/v1/commit": true, "/v1/watch": true,

	"/v1/txn": true, "/v1/txn/{id}": true, "/v1/txn/{id}/commit": true,
	"/v1/txn/{id}/get": true, "/v1/txn/{id}/scan": true, "/v1/txn/{id}/count": true,

	"/v1/snapshot": true, "/v1/snapshot/{id}": true,
	"/v1/snapshot/{id}/get": true, "/v1/snapshot/{id}/scan": true, "/v1/snapshot/{id}/count": true,
}

// The keys of a request's context.
type (
	tenantKey struct{}
	callerKey struct{}
)

// AsTenant returns r as the request of a tenant.
func AsTenant(r *http.Request, tenant *tenants.Tenant) *http.Request {
	return r.WithContext(context.WithValue(r.Context(), tenantKey{}, tenant))
}

// RefuseTenant answers one whose rights are malformed, or who has too many connections.
func RefuseTenant(w http.ResponseWriter, cause error) {
	if errors.Is(cause, tenants.ErrNoPlace) {
		busy.because("%v", cause).write(w, asText)
		return
	}
	Deny(w, cause)
}

// tenantOf returns nil for any other holder.
func tenantOf(r *http.Request) *tenants.Tenant {
	tenant, _ := r.Context().Value(tenantKey{}).(*tenants.Tenant)
	return tenant
}

// checkAccess denies a tenant all that is there, but for its routes.
func (s *Site) checkAccess(r *http.Request) error {
	tenant := tenantOf(r)
	if tenant == nil {
		return nil
	}
	pattern, _ := match(r.URL.Path)
	if s.Probes[r.URL.Path] == nil && s.Pages[r.URL.Path] == nil && (tenantRoutes[pattern] || routes[pattern] == nil) {
		return nil
	}
	denial := fmt.Errorf("tenant %q has no right to %.200q, which takes a certificate with the role client", tenant.Name(), r.URL.Path)
	tenant.CountDenial(denial)
	return denied.because("denied: %v", denial)
}

// caller is all who have the same rights, with their client.
type caller struct {
	tenant string // empty for those who may use all keys
	rights string // tells callers apart
	dial   func(context.Context) (*client.DB, error)

	dialing chan struct{} // held while db is used or set
	db      *client.DB

	queueing *semaphore.Weighted // a tenant's share of the API's; nil for others

	users atomic.Int64 // requests and open transactions
	used  time.Time    // under the lock of callers
}

func newCaller(tenant, rights string, dial func(context.Context) (*client.DB, error)) *caller {
	return &caller{tenant: tenant, rights: rights, dial: dial, dialing: make(chan struct{}, 1)}
}

func (c *caller) close() {
	c.dialing <- struct{}{}
	defer func() { <-c.dialing }()
	if c.db != nil {
		c.db.Close()
	}
}

// callers has the clients of an API.
type callers struct {
	own *caller

	mu       sync.Mutex
	byRights map[string]*caller
}

// enter returns the caller of a request, with one more user.
func (a *API) enter(tenant *tenants.Tenant) (*caller, error) {
	if tenant == nil {
		a.callers.own.users.Add(1)
		return a.callers.own, nil
	}
	rights := tenant.Rights
	dial := func(ctx context.Context) (*client.DB, error) { return a.cfg.DialFor(ctx, rights) }
	fresh := newCaller(rights.Tenant, fmt.Sprintf("%q", rights), dial)
	fresh.queueing = semaphore.NewWeighted(int64(a.queueingShare))
	c, replaced := a.callers.join(fresh)
	if replaced != nil {
		replaced.close()
	}
	if c == nil {
		return nil, busy.because("this node is serving its limit of %d tenants", maxCallers)
	}
	return c, nil
}

// join adds a user to the caller with fresh's rights. If there is none, fresh becomes it,
// at the limit in the place of the one that has been unused the longest.
func (cs *callers) join(fresh *caller) (joined, replaced *caller) {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	joined = cs.byRights[fresh.rights]
	if joined == nil && len(cs.byRights) >= maxCallers {
		for _, c := range cs.byRights {
			if c.users.Load() == 0 && (replaced == nil || c.used.Before(replaced.used)) {
				replaced = c
			}
		}
		if replaced == nil {
			return nil, nil
		}
		delete(cs.byRights, replaced.rights)
	}
	if joined == nil {
		joined, cs.byRights[fresh.rights] = fresh, fresh
	}
	joined.users.Add(1)
	joined.used = time.Now()
	return joined, replaced
}

func (cs *callers) close() {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	var wg sync.WaitGroup
	defer wg.Wait()
	wg.Go(cs.own.close)
	for _, c := range cs.byRights {
		wg.Go(c.close)
	}
}

// callerOf returns nil unless ctx stems from a request's.
func callerOf(ctx context.Context) *caller {
	c, _ := ctx.Value(callerKey{}).(*caller)
	return c
}

// connect returns the client of the request that ctx stems from.
func (a *API) connect(ctx context.Context) (db *client.DB, err error) {
	c := callerOf(ctx)
	if c == nil {
		return nil, errors.New("the request's rights are unknown")
	}
	select {
	case c.dialing <- struct{}{}:
		defer func() { <-c.dialing }()
	case <-ctx.Done():
		return nil, unavailable.because("this node has not reached its cluster yet")
	}
	if a.ctx.Err() != nil {
		return nil, client.ErrClosed
	}
	if c.db == nil {
		c.db, err = c.dial(ctx)
	}
	return c.db, err
}

// Package tenants is a node's record of its tenants: their connections, what they use,
// and what they were denied. Package rights decides the last.
package tenants

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sgtdb/sgt/internal/budget"
	"github.com/sgtdb/sgt/internal/rights"
	"github.com/sgtdb/sgt/internal/wire"
)

const (
	// maxAccounts bounds the tenants that are counted apart. Later ones share the account "".
	maxAccounts = 256
	// logEvery is how often the log names a denial of one account.
	logEvery = time.Second
)

// ErrNoPlace is why Admit fails.
var ErrNoPlace = errors.New("has its share of this node's connections; close some")

// Ledger is safe for all goroutines.
type Ledger struct {
	connections *budget.Split
	warn        func(message string, fields ...any)

	mu       sync.Mutex
	accounts map[string]*account
}

type account struct {
	requests, received, sent, aborts atomic.Uint64
	connections                      atomic.Int64

	// Under the ledger's lock.
	denials, logged uint64
	loggedAt        time.Time
}

// NewLedger is for a node that takes so many connections. warn writes to its log.
func NewLedger(connections int, warn func(message string, fields ...any)) *Ledger {
	return &Ledger{connections: budget.NewSplit(connections), warn: warn, accounts: map[string]*account{}}
}

// Tenant is the holder of one connection. A nil Tenant is a holder who is none.
type Tenant struct {
	Rights rights.Rights

	ledger  *Ledger
	account *account
	left    atomic.Bool
}

// Admit counts a connection until Leave, unless its tenant has its share of them.
func (l *Ledger) Admit(r rights.Rights) (*Tenant, error) {
	if !l.connections.Take(r.Tenant, 1) {
		return nil, fmt.Errorf("tenant %q %w", r.Tenant, ErrNoPlace)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	name := r.Tenant
	if l.accounts[name] == nil && len(l.accounts) >= maxAccounts {
		name = ""
	}
	if l.accounts[name] == nil {
		l.accounts[name] = new(account)
	}
	l.accounts[name].connections.Add(1)
	return &Tenant{Rights: r, ledger: l, account: l.accounts[name]}, nil
}

// Again is Admit for something else of t's that costs as much as a connection. It returns nil for nil.
func (t *Tenant) Again() (*Tenant, error) {
	if t == nil {
		return nil, nil
	}
	return t.ledger.Admit(t.Rights)
}

// Usage returns the counts, by name.
func (l *Ledger) Usage() (usage []*wire.TenantUsage) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, name := range slices.Sorted(maps.Keys(l.accounts)) {
		a := l.accounts[name]
		usage = append(usage, &wire.TenantUsage{
			Name: name, Requests: a.requests.Load(), ReceivedBytes: a.received.Load(), SentBytes: a.sent.Load(),
			Aborts: a.aborts.Load(), Denials: a.denials, Connections: uint64(a.connections.Load()),
		})
	}
	return usage
}

// Leave may be called twice, and on nil.
func (t *Tenant) Leave() {
	if t != nil && t.left.CompareAndSwap(false, true) {
		t.account.connections.Add(-1)
		t.ledger.connections.Give(t.Rights.Tenant, 1)
	}
}

// Name returns "" for nil.
func (t *Tenant) Name() string {
	if t == nil {
		return ""
	}
	return t.Rights.Tenant
}

// Limits returns the tenant's rights, and nil for nil.
func (t *Tenant) Limits() *rights.Rights {
	if t == nil {
		return nil
	}
	return &t.Rights
}

// CountRequests counts those to the leader or to storage.
func (t *Tenant) CountRequests(n int) { t.account.requests.Add(uint64(n)) }

// CountReceived counts bytes from the tenant.
func (t *Tenant) CountReceived(bytes int) { t.account.received.Add(uint64(bytes)) }

// CountSent counts bytes to the tenant.
func (t *Tenant) CountSent(bytes int) { t.account.sent.Add(uint64(bytes)) }

// CountAbort counts one on a cycle.
func (t *Tenant) CountAbort() { t.account.aborts.Add(1) }

// CountDenial also logs it, unless the log has just named another.
func (t *Tenant) CountDenial(denial error) {
	l, a, now := t.ledger, t.account, time.Now()
	l.mu.Lock()
	defer l.mu.Unlock()
	a.denials++
	if now.Sub(a.loggedAt) >= logEvery {
		l.warn("denied: "+denial.Error(), "tenant", t.Rights.Tenant, "left_out", a.denials-a.logged-1)
		a.logged, a.loggedAt = a.denials, now
	}
}

package tenants

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sgtdb/sgt/internal/rights"
)

func admit(l *Ledger, name string) *Tenant {
	tenant, _ := l.Admit(rights.Rights{Tenant: name})
	return tenant
}

func TestATenantLeavesAsManyConnectionsAsItTakes(t *testing.T) {
	l := NewLedger(100, nil)
	takeAll := func(name string) (held []*Tenant) {
		for tenant := admit(l, name); tenant != nil; tenant = admit(l, name) {
			held = append(held, tenant)
		}
		return held
	}
	first, second := takeAll("a"), takeAll("b")
	for _, tenant := range slices.Concat(first, first) {
		tenant.Leave()
	}
	if third := takeAll("c"); len(first) != 50 || len(second) != 25 || len(third) != 37 {
		t.Errorf("they got %d, %d and %d", len(first), len(second), len(third))
	}
}

func TestTheAccountsAreBounded(t *testing.T) {
	l := NewLedger(1<<20, nil)
	for i := range maxAccounts + 10 {
		admit(l, fmt.Sprint(i)).CountRequests(1)
	}
	if usage := l.Usage(); len(usage) != maxAccounts+1 || usage[0].Name != "" || usage[0].Requests != 10 {
		t.Errorf("got %d accounts, the first %v", len(usage), usage[0])
	}
}

func TestTheLogNamesDenialsAtABoundedRate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var lines []string
		tenant := admit(NewLedger(10, func(message string, fields ...any) { lines = append(lines, fmt.Sprint(message, fields)) }), "shop")
		for range 2 {
			for range 1000 {
				tenant.CountDenial(errors.New("no"))
			}
			time.Sleep(logEvery)
		}
		if !slices.Equal(lines, []string{"denied: no[tenant shop left_out 0]", "denied: no[tenant shop left_out 999]"}) {
			t.Errorf("got %q", lines)
		}
	})
}

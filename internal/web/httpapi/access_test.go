package httpapi

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/rights"
	"github.com/sgtdb/sgt/internal/tenants"
)

func tenantNamed(name string) *tenants.Tenant {
	tenant, _ := tenants.NewLedger(1, func(string, ...any) {}).Admit(rights.Rights{Tenant: name})
	return tenant
}

func TestAPageThatNobodyHasGivenARuleIsDenied(t *testing.T) {
	site := &Site{Pages: map[string]http.Handler{"/new": http.RedirectHandler("/", http.StatusFound)}}
	answer := httptest.NewRecorder()
	site.ServeHTTP(answer, AsTenant(httptest.NewRequest(http.MethodGet, "http://localhost/new", nil), tenantNamed("shop")))
	if answer.Code != http.StatusForbidden {
		t.Errorf("got %d", answer.Code)
	}
}

func TestATenantLeavesPlacesToOthers(t *testing.T) {
	p, many, taken := newPlaces(10, "watches"), &caller{tenant: "many"}, 0
	for p.take(many) == nil {
		taken++
	}
	if err := p.take(&caller{tenant: "one"}); taken != 5 || err != nil {
		t.Errorf("it took %d, and the next got %v", taken, err)
	}
}

func TestOnlyAnUnusedClientMakesWayForAnotherTenants(t *testing.T) {
	a := New(Config{DialFor: func(context.Context, rights.Rights) (*client.DB, error) { return nil, client.ErrUnavailable }})
	defer a.Close()
	var last *caller
	for i := range maxCallers {
		last, _ = a.enter(tenantNamed(fmt.Sprint(i)))
	}
	if _, err := a.enter(tenantNamed("late")); err == nil || problemOf(err).kind != busy {
		t.Fatalf("got %v", err)
	}
	last.users.Add(-1)
	if _, err := a.enter(tenantNamed("late")); err != nil || a.callers.byRights[last.rights] != nil || len(a.callers.byRights) != maxCallers {
		t.Fatalf("got %v, with %d clients", err, len(a.callers.byRights))
	}
}

func TestATenantsWaitingRetriesLeaveRoomForThoseOfOthers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := New(Config{})
		defer a.Close()
		admit := func(tenant string) error {
			by, _ := a.enter(tenantNamed(tenant))
			ctx, cancel := context.WithTimeout(context.WithValue(t.Context(), callerKey{}, by), time.Second)
			defer cancel()
			_, err := a.admitRead(ctx, 1, true)
			return err
		}
		waiting := 0
		for admit("many") == nil {
			waiting++
		}
		if err := admit("one"); waiting != maxKeysInFlight/2 || err != nil {
			t.Errorf("%d are waiting for their turns, and another tenant's retry got %v", waiting, err)
		}
	})
}

package tenants_test

import (
	"crypto/tls"
	"encoding/json"
	"io"
	"net/http"
	"strings"
	"testing"
)

// request leaves a stream of events unread.
func (c *cluster) request(as *tls.Config, method, path, body string) (status int, answer string) {
	c.t.Helper()
	r, err := http.NewRequestWithContext(c.t.Context(), method, "https://"+c.Leader().Member.Http+path, strings.NewReader(body))
	must(c.t, err)
	response, err := (&http.Transport{TLSClientConfig: as, DisableKeepAlives: true}).RoundTrip(r)
	must(c.t, err)
	defer response.Body.Close()
	if strings.HasPrefix(response.Header.Get("Content-Type"), "text/event-stream") {
		return response.StatusCode, ""
	}
	text, err := io.ReadAll(response.Body)
	must(c.t, err)
	return response.StatusCode, string(text)
}

// open returns the id of a transaction, or of a snapshot of both/, as pattern needs.
func (c *cluster) open(as *tls.Config, pattern string) string {
	path, body := "/v1/txn", "{}"
	if strings.HasPrefix(pattern, "/v1/snapshot") {
		path, body = "/v1/snapshot", `{"prefix":"both/"}`
	}
	var opened struct{ ID string }
	_, answer := c.request(as, http.MethodPost, path, body)
	must(c.t, json.Unmarshal([]byte(answer), &opened))
	return opened.ID
}

// probe is a request in which KEY stands for a key.
type probe struct {
	query, body string
	refusal     int // its status for another's key, or 0 if it names none
}

// probes has every route, so whoever adds one must say here what it means for a tenant.
var probes = map[string][]probe{
	"GET /openapi.json":   {{}},
	"HEAD /openapi.json":  {{}},
	"HEAD /v1/watch":      {{query: "?prefix=KEY", refusal: 403}},
	"GET /v1/kv/{key}":    {{refusal: 403}},
	"HEAD /v1/kv/{key}":   {{refusal: 403}},
	"PUT /v1/kv/{key}":    {{body: "1", refusal: 403}, {query: "?ttl=3600", body: "1", refusal: 403}},
	"DELETE /v1/kv/{key}": {{refusal: 403}},
	"GET /v1/watch":       {{query: "?prefix=KEY", refusal: 403}, {query: "?prefix=KEY&after=0", refusal: 403}},
	"POST /v1/commit":     append([]probe{{body: `{"if":{"KEY":"1"}}`, refusal: 403}}, commits...),

	"POST /v1/txn":             {{body: `{}`}},
	"DELETE /v1/txn/{id}":      {{}},
	"POST /v1/txn/{id}/get":    {{body: `{"keys":["KEY"]}`, refusal: 403}},
	"POST /v1/txn/{id}/scan":   {{body: `{"prefix":"KEY"}`, refusal: 403}},
	"POST /v1/txn/{id}/count":  {{body: `{"prefix":"KEY"}`, refusal: 403}},
	"POST /v1/txn/{id}/commit": commits,

	// A snapshot has only keys that are allowed, and a range is read as far as it lies in it.
	"POST /v1/snapshot":            {{body: `{"prefix":"KEY"}`, refusal: 403}},
	"DELETE /v1/snapshot/{id}":     {{}},
	"POST /v1/snapshot/{id}/get":   {{body: `{"keys":["KEY"]}`, refusal: 400}},
	"POST /v1/snapshot/{id}/scan":  {{body: `{}`}},
	"POST /v1/snapshot/{id}/count": {{body: `{}`}},
}

var commits = []probe{
	{body: `{"put":{"KEY":"1"}}`, refusal: 403}, {body: `{"add":{"KEY":1}}`, refusal: 403},
	{body: `{"delete":["KEY"]}`, refusal: 403}, {body: `{"delete_range":[{"prefix":"KEY"}]}`, refusal: 403},
}

func (c *cluster) try(as *tls.Config, method, pattern string, p probe, id, key string) (status int, answer string) {
	fill := strings.NewReplacer("{id}", id, "{key}", key, "KEY", key).Replace
	return c.request(as, method, fill(pattern+p.query), fill(p.body))
}

// The API's own tests hold openapi.json to its table of routes.
func TestEveryRouteHasARule(t *testing.T) {
	c := start(t, 1)
	db := c.Dial()
	var api struct {
		Paths map[string]map[string]json.RawMessage
	}
	_, description := c.request(c.own, http.MethodGet, "/openapi.json", "")
	must(t, json.Unmarshal([]byte(description), &api))
	for pattern, methods := range api.Paths {
		if !strings.HasPrefix(pattern, "/v1/") && pattern != "/openapi.json" {
			continue // see TestPagesAreNotForTenants
		}
		delete(methods, "parameters")
		for method := range methods {
			method = strings.ToUpper(method)
			route := method + " " + pattern
			if probes[route] == nil {
				t.Errorf("%s has no rule for tenants", route)
			}
			for _, p := range probes[route] {
				put(t, db, "both/x", "1")
				if status, answer := c.try(c.shop, method, pattern, p, c.open(c.shop, pattern), "both/x"); status >= 300 || strings.Contains(answer, secretValue) {
					t.Errorf("%s with %v gave %d %s", route, p, status, answer)
				}
				if p.refusal != 0 {
					status, answer := c.try(c.shop, method, pattern, p, c.open(c.shop, pattern), secretKey)
					if status != p.refusal || status == 403 && method != http.MethodHead && !strings.Contains(answer, `"code":"denied"`) {
						t.Errorf("%s with %v and another's key gave %d %s", route, p, status, answer)
					}
				}
			}
			if probes[route] != nil && strings.Contains(pattern, "{id}") {
				for _, other := range []*tls.Config{c.vault, c.own} {
					if status, answer := c.try(c.shop, method, pattern, probes[route][0], c.open(other, pattern), "both/x"); !strings.Contains(answer, "unknown_txn") {
						t.Errorf("%s with another's id gave %d %s", route, status, answer)
					}
				}
			}
		}
	}
	if value, err := db.Get(t.Context(), []byte(secretKey)); string(value) != secretValue || len(api.Paths) == 0 {
		t.Errorf("after %d routes the key has %q, %v", len(api.Paths), value, err)
	}
}

func TestRetryingAnothersTransactionLeavesItAlone(t *testing.T) {
	c := start(t, 1)
	theirs := c.open(c.vault, "/v1/txn")
	var retry struct{ ID string }
	_, answer := c.request(c.shop, http.MethodPost, "/v1/txn", `{"retry_of":"`+theirs+`"}`)
	must(t, json.Unmarshal([]byte(answer), &retry))
	get := `{"keys":["` + secretKey + `"]}`
	if status, answer := c.request(c.shop, http.MethodPost, "/v1/txn/"+retry.ID+"/get", get); status != http.StatusForbidden {
		t.Errorf("the retry gave %d %s", status, answer)
	}
	if _, answer := c.request(c.vault, http.MethodPost, "/v1/txn/"+theirs+"/get", get); !strings.Contains(answer, secretValue) {
		t.Errorf("the holder got %s", answer)
	}
}

func TestPagesAreNotForTenants(t *testing.T) {
	c := start(t, 1)
	for _, path := range []string{"/", "/metrics", "/dashboard/state", "/dashboard/ttls", "/debug/pprof/", "/debug/pprof/heap"} {
		if status, answer := c.request(c.shop, http.MethodGet, path, ""); status != http.StatusForbidden || !strings.Contains(answer, `"code":"denied"`) {
			t.Errorf("%s gave %d %.200s", path, status, answer)
		}
	}
	if status, answer := c.request(c.shop, http.MethodGet, "/healthz", ""); status != http.StatusOK {
		t.Errorf("/healthz gave %d %s", status, answer)
	}
}

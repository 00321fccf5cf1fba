package httpapi_test

import (
	"context"
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/ops/inprocess"
	"github.com/sgtdb/sgt/internal/web/httpapi"
)

// server is an API of its own in front of a cluster.
type server struct {
	t        *testing.T
	url      string
	shutdown func()
	api      *httpapi.API
}

func serve(t *testing.T, c *inprocess.Cluster, cfg httpapi.Config) server {
	cfg.Dial = func(ctx context.Context) (*client.DB, error) { return client.Dial(ctx, c.Peers) }
	api := httpapi.New(cfg)
	page := func(text string) http.HandlerFunc {
		return func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, text) }
	}
	site := &httpapi.Site{
		API: api, Hosts: []string{"db.internal"},
		Pages: map[string]http.Handler{"/": page("<html></html>")}, Probes: map[string]http.Handler{"/healthz": page("ok")},
	}
	s := httptest.NewServer(site)
	t.Cleanup(s.Close)
	t.Cleanup(api.Close)
	return server{t, s.URL, func() { site.Shutdown(s.Config) }, api}
}

type reply struct {
	t       *testing.T
	request string
	status  int
	header  http.Header
	body    string
}

// do sends a request such as "GET /", as curl -d would. Headers are "Name: value".
// The exchange must be as the OpenAPI document describes it.
func (s server) do(request, body string, headers ...string) reply {
	s.t.Helper()
	r, err := s.try(s.t.Context(), request, body, headers...)
	if err != nil {
		s.t.Errorf("%.100s: %v", request, err)
	}
	return r
}

func (s server) try(ctx context.Context, request, body string, headers ...string) (reply, error) {
	s.t.Helper()
	response, err := s.send(ctx, request, body, headers...)
	if err != nil {
		return reply{t: s.t, request: request}, err
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	if err == nil {
		s.conform(response, body, string(text))
	}
	return reply{s.t, request, response.StatusCode, response.Header, string(text)}, err
}

func (s server) send(ctx context.Context, request, body string, headers ...string) (*http.Response, error) {
	method, path, _ := strings.Cut(request, " ")
	r, err := http.NewRequestWithContext(ctx, method, s.url+path, strings.NewReader(body))
	if err != nil {
		return nil, err
	}
	r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		r.Header.Add(name, value)
	}
	r.Host = r.Header.Get("Host")
	return http.DefaultTransport.RoundTrip(r) // follows no redirect
}

func (s server) conform(response *http.Response, sent, answered string) {
	s.t.Helper()
	if err := checkExchange(response, sent, answered); err != nil {
		s.t.Errorf("%s %.100s differs from openapi.json: %.600v", response.Request.Method, response.Request.URL, err)
	}
}

// begin returns the path of a new transaction.
func (s server) begin() string {
	s.t.Helper()
	var txn struct{ ID string }
	if err := json.Unmarshal([]byte(s.do("POST /v1/txn", "").want(200).body), &txn); err != nil {
		s.t.Fatal(err)
	}
	return "/v1/txn/" + txn.ID
}

func (r reply) want(status int, parts ...string) reply {
	r.t.Helper()
	if r.status != status {
		r.t.Errorf("%.100s: got %d %.300s, want %d", r.request, r.status, r.body, status)
	}
	for _, part := range parts {
		if !strings.Contains(r.body, part) {
			r.t.Errorf("%.100s: got %.500s, want %s in it", r.request, r.body, part)
		}
	}
	return r
}

func (r reply) is(body string) {
	r.t.Helper()
	if r.want(200); strings.TrimSuffix(r.body, "\n") != body {
		r.t.Errorf("%.100s: got %.300q, want %.300q", r.request, r.body, body)
	}
}

const (
	retryable = true
	final     = false
)

func (r reply) fails(status int, code string, retry bool, cause string) reply {
	r.t.Helper()
	var e struct {
		Code, Message string
		Retryable     *bool
	}
	err := json.Unmarshal([]byte(r.body), &e)
	if err != nil || r.status != status || r.header.Get("Content-Type") != "application/json" ||
		e.Code != code || e.Retryable == nil || *e.Retryable != retry || !strings.Contains(e.Message, cause) {
		r.t.Errorf("%.100s: got %d %.400s, want %d %s, retryable %v, with %q", r.request, r.status, r.body, status, code, retry, cause)
	}
	return r
}

// Package httpapi serves keys and transactions over HTTP and JSON, on top of
// the Go client.
package httpapi

import (
	"cmp"
	"context"
	"net/http"
	"net/url"
	"strings"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/budget"
	"github.com/sgtdb/sgt/internal/rights"
	"github.com/sgtdb/sgt/internal/wire"
)

// Config describes an API. A limit that is zero takes its default.
type Config struct {
	// Dial is called at first need, and again after a failure. The API closes the result.
	Dial func(context.Context) (*client.DB, error)
	// DialFor is Dial for a client that has only a tenant's rights.
	DialFor func(context.Context, rights.Rights) (*client.DB, error)

	Idle     time.Duration // after which an unused transaction is rolled back
	Timeout  time.Duration // of a request's wait for the cluster
	Stall    time.Duration // after which a watcher that reads nothing is dropped
	Requests int           // in progress
	Watches  int           // open, which do not count as requests
	Open     int           // transactions
	Outcomes int           // of ended transactions
	// Bytes is for requests, open transactions and watches together. In each of the three,
	// one more holder may have up to Largest.
	Bytes, Largest int
}

// API is the handler of /openapi.json and all paths under /v1/.
type API struct {
	cfg      Config
	callers  callers
	requests places
	watches  places
	reading  *semaphore.Weighted // keys whose values, of unknown size, are on their way
	queueing *semaphore.Weighted // the same for reads that may wait for a turn, so that they cannot block its holder
	round    int                 // keys in one read
	inFlight *budget.Room        // bodies and answers
	kept     *budget.Room        // the reads of open transactions
	events   *sharedEvents
	txns     *table

	queueingShare int // of a tenant

	ctx        context.Context // ends with Close
	cancel     context.CancelFunc
	watching   context.Context // ends sooner, when the node begins to stop
	endWatches context.CancelFunc
}

// New returns an API, which must be closed.
func New(cfg Config) *API {
	cfg.Idle = cmp.Or(cfg.Idle, time.Minute)
	cfg.Timeout = cmp.Or(cfg.Timeout, 10*time.Second)
	cfg.Stall = cmp.Or(cfg.Stall, 30*time.Second)
	cfg.Bytes = cmp.Or(cfg.Bytes, budget.Unlimited().Coordinator.HTTP)
	cfg.Largest = cmp.Or(cfg.Largest, cfg.Bytes)
	keysInFlight := min(max(2*cfg.Bytes/wire.MaxValueBytes, minKeysInFlight), maxKeysInFlight)
	open, outcomes := min(max(cfg.Bytes/freeBytes, 1000), 10_000), min(max(cfg.Bytes/nextBytes, 10_000), 100_000)
	a := &API{
		cfg:      cfg,
		callers:  callers{own: newCaller("", "", cfg.Dial), byRights: map[string]*caller{}},
		requests: newPlaces(cmp.Or(cfg.Requests, 1024), "requests in progress"),
		watches:  newPlaces(cmp.Or(cfg.Watches, 4096), "watches"),
		reading:  semaphore.NewWeighted(int64(keysInFlight)),
		queueing: semaphore.NewWeighted(int64(keysInFlight)),
		round:    min(keysInFlight/2, maxKeysPerRound),
		inFlight: budget.NewRoom(cfg.Bytes / 2),
		kept:     budget.NewRoom(cfg.Bytes / 4),
		events:   newSharedEvents(cfg.Bytes / 4),
		txns:     newTable(cfg.Idle, cmp.Or(cfg.Open, open), cmp.Or(cfg.Outcomes, outcomes), min(max(cfg.Bytes/4, 2*maxClaimBytes), maxOutcomeBytes)),

		queueingShare: keysInFlight / 2,
	}
	a.ctx, a.cancel = context.WithCancel(context.Background())
	a.watching, a.endWatches = context.WithCancel(a.ctx)
	return a
}

// Close ends the open transactions and watches, and the calls that wait.
func (a *API) Close() {
	a.cancel()
	a.callers.close()
	a.txns.stop()
}

// call is one request, with its body read.
type call struct {
	w          http.ResponseWriter
	name       string // the key or the transaction's id
	ofSnapshot bool
	method     string
	header     http.Header
	query      url.Values
	body       []byte
	encoding   encoding
	memory     *account
	cutter     cutter
}

// takeBody lets go of the body, so that it need not outlive its decoding.
func (c *call) takeBody() (body []byte) {
	body, c.body = c.body, nil
	return body
}

type route struct {
	serve     func(*API, context.Context, *call) error
	bodyBytes int64
	params    []string // of the query, besides "encoding"
	streams   bool     // its answer has no end
	// decides is set where the answer tells whether a transaction has committed.
	decides bool
}

var watchRoute = route{serve: (*API).watch, params: []string{"prefix", "start", "end", "after"}, streams: true}

// routes are by pattern and method. http.ServeMux would clean the dots and
// slashes out of keys, and answer its errors in plain text.
var routes = map[string]map[string]route{
	"/v1/kv/{key}": {
		http.MethodGet:    {serve: (*API).getKey},
		http.MethodHead:   {serve: (*API).getKey},
		http.MethodPut:    {serve: (*API).putKey, bodyBytes: maxValueBody, params: []string{"ttl"}},
		http.MethodDelete: {serve: (*API).deleteKey},
	},
	"/v1/commit":    {http.MethodPost: {serve: (*API).update, bodyBytes: maxCommitBody}},
	"/v1/watch":     {http.MethodGet: watchRoute, http.MethodHead: watchRoute},
	"/openapi.json": {http.MethodGet: {serve: (*API).describe}, http.MethodHead: {serve: (*API).describe}},

	"/v1/txn":             {http.MethodPost: {serve: (*API).begin, bodyBytes: maxReadBody}},
	"/v1/txn/{id}":        {http.MethodDelete: {serve: (*API).rollback, decides: true}},
	"/v1/txn/{id}/get":    {http.MethodPost: {serve: (*API).get, bodyBytes: maxReadBody}},
	"/v1/txn/{id}/scan":   {http.MethodPost: {serve: (*API).scan, bodyBytes: maxReadBody}},
	"/v1/txn/{id}/count":  {http.MethodPost: {serve: (*API).count, bodyBytes: maxReadBody}},
	"/v1/txn/{id}/commit": {http.MethodPost: {serve: (*API).commit, bodyBytes: maxCommitBody, decides: true}},

	"/v1/snapshot":            {http.MethodPost: {serve: (*API).openSnapshot, bodyBytes: maxReadBody}},
	"/v1/snapshot/{id}":       {http.MethodDelete: {serve: (*API).rollback}},
	"/v1/snapshot/{id}/get":   {http.MethodPost: {serve: (*API).get, bodyBytes: maxReadBody}},
	"/v1/snapshot/{id}/scan":  {http.MethodPost: {serve: (*API).scan, bodyBytes: maxReadBody}},
	"/v1/snapshot/{id}/count": {http.MethodPost: {serve: (*API).count, bodyBytes: maxReadBody}},
}

// match returns the pattern that path would have, and its variable part.
func match(path string) (pattern, name string) {
	if key, ok := strings.CutPrefix(path, "/v1/kv/"); ok {
		return "/v1/kv/{key}", key
	}
	for _, prefix := range []string{"/v1/txn/", "/v1/snapshot/"} {
		if rest, ok := strings.CutPrefix(path, prefix); ok {
			id, _, _ := strings.Cut(rest, "/")
			return prefix + "{id}" + rest[len(id):], id
		}
	}
	return path, ""
}

func (a *API) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	pattern, name := match(r.URL.Path)
	route, err := pick(w, r, routes[pattern])
	c := &call{method: r.Method, header: r.Header, name: name, ofSnapshot: strings.HasPrefix(pattern, "/v1/snapshot/")}
	c.memory = &account{lease: a.inFlight.For(tenantOf(r).Name()).Open(), largest: a.cfg.Largest, ctx: r.Context(), patience: a.cfg.Timeout}
	c.w, c.cutter.control = guardedWriter{w, c.memory, &c.cutter}, http.NewResponseController(w)
	defer c.cutter.close()
	defer c.memory.release()
	if err == nil {
		err = a.serve(route, r, c)
	}
	if err == nil {
		return
	}
	c.memory.release()
	p := problemOf(err)
	if route.streams && p.retryable && c.fromEventSource() {
		c.putOff(p)
		return
	}
	if p.kind == busy && route.decides { // an earlier copy of the commit may have got in
		p = unknownOutcome.because("%s; this request was not looked at, so send it again", p.message)
	}
	p.write(w, c.encoding)
}

func (a *API) serve(route route, r *http.Request, c *call) (err error) {
	by, err := a.enter(tenantOf(r))
	if err != nil {
		return err
	}
	defer by.users.Add(-1)
	places := a.requests
	if route.streams {
		places = a.watches
	}
	if err := places.take(by); err != nil {
		return err
	}
	defer places.give(by)
	if c.query, c.encoding, err = parseQuery(r.URL.RawQuery, route.params); err != nil {
		return err
	}
	if c.body, err = c.readBody(r, route.bodyBytes); err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(context.WithValue(r.Context(), callerKey{}, by))
	defer cancel()
	defer context.AfterFunc(a.ctx, cancel)()
	if !route.streams {
		var stop context.CancelFunc
		ctx, stop = context.WithTimeout(ctx, a.cfg.Timeout)
		defer stop()
	}
	return route.serve(a, ctx, c)
}

// acquire locks the transaction or snapshot that c names.
func (a *API) acquire(ctx context.Context, c *call) (*txn, error) {
	if strings.HasPrefix(c.name, snapshotMark) == c.ofSnapshot {
		if t := a.txns.find(c.name, callerOf(ctx)); t != nil {
			return t, t.await(ctx)
		}
	}
	if c.ofSnapshot {
		return nil, unknownTxn.because("this node does not know snapshot %.60q: it was opened on another node, before a restart or long ago", c.name)
	}
	return nil, unknownTxn.because("this node does not know transaction %.60q: it began on another node, before a restart "+
		"or long ago; if its commit was ever sent, it may have committed", c.name)
}

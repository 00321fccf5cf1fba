package httpapi_test

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/sgtdb/sgt/internal/ops/inprocess"
	"github.com/sgtdb/sgt/internal/web/httpapi"
	"github.com/sgtdb/sgt/node"
)

// stream is an open watch.
type stream struct {
	t *testing.T
	*bufio.Reader
	io.Closer
}

// event is a server-sent event: its fields by name.
type event map[string]string

func (s server) tryWatch(query string, headers ...string) (stream, error) {
	response, err := s.send(s.t.Context(), "GET /v1/watch"+query, "", headers...)
	if err != nil {
		return stream{}, err
	}
	if response.StatusCode != http.StatusOK {
		return stream{}, errors.Join(errors.New(response.Status), response.Body.Close())
	}
	s.conform(response, "", "")
	return stream{s.t, bufio.NewReader(response.Body), response.Body}, nil
}

func (s server) watch(query string, headers ...string) stream {
	s.t.Helper()
	w, err := s.tryWatch(query, headers...)
	if err != nil {
		s.t.Fatal(err)
	}
	return w
}

// next returns an event or a heartbeat, which must be as the OpenAPI document describes it.
func (w stream) next() event {
	w.t.Helper()
	e := event{}
	for line, err := w.ReadString('\n'); line != "\n"; line, err = w.ReadString('\n') {
		if err != nil {
			w.t.Fatal(err)
		}
		name, value, _ := strings.Cut(strings.TrimSuffix(line, "\n"), ": ")
		e[name] = value
	}
	if data, ok := e["data"]; ok {
		if err := checkJSON(map[string]string{"": "Change", "progress": "Progress", "error": "Error"}[e["event"]], data); err != nil {
			w.t.Errorf("%.200v differs from openapi.json: %v", e, err)
		}
	}
	return e
}

func (w stream) skipHeartbeats() event {
	w.t.Helper()
	for {
		if e := w.next(); e["data"] != "" {
			return e
		}
	}
}

func (w stream) yields(position uint64, events string) {
	w.t.Helper()
	want := fmt.Sprintf(`{"position":%d,"events":[%s]}`, position, events)
	if e := w.skipHeartbeats(); e["id"] != fmt.Sprint(position) || e["data"] != want {
		w.t.Errorf("got %.300v, want %s", e, want)
	}
}

func (w stream) fails(code string) {
	w.t.Helper()
	if e := w.skipHeartbeats(); e["event"] != "error" || e["id"] != "" || !strings.Contains(e["data"], `"code":"`+code+`"`) {
		w.t.Errorf("got %.300v, want the error %s", e, code)
	}
	if rest, err := io.ReadAll(w); len(rest) > 0 || err != nil {
		w.t.Errorf("after an error came %q and %v", rest, err)
	}
}

func testWatch(s server) {
	const (
		puts    = `{"key":"w/a","value":"two\n\nlines","deleted":false},{"key":"w/b","value":"","deleted":false}`
		deletes = `{"key":"w/a","value":null,"deleted":true}`
	)
	s.do("PUT /v1/kv/w/before", "").want(204)
	snapshot := s.do("POST /v1/snapshot", `{"prefix":"w/"}`).position()
	w := s.watch("?prefix=w/")
	first := s.commit(`{"put":{"w/b":"","w/a":"two\n\nlines","x":""}}`).position()
	second := s.commit(`{"delete":["w/a"]}`).position()
	w.yields(first, puts)
	w.yields(second, deletes)

	after := fmt.Sprint("?prefix=w/&after=", snapshot)
	s.watch(after).yields(first, puts)
	s.watch(after+"&start=w/b").yields(first, `{"key":"w/b","value":"","deleted":false}`)
	s.watch(after, fmt.Sprint("Last-Event-ID: ", first)).yields(second, deletes)

	// Heartbeats carry a quiet watcher past the commits to other keys.
	elsewhere := s.commit(`{"put":{"x":""}}`).position()
	for at := uint64(0); at < elsewhere; {
		if e := w.next(); len(e) != 1 {
			s.t.Fatalf("got %v, want an id alone", e)
		} else if _, err := fmt.Sscan(e["id"], &at); err != nil {
			s.t.Fatal(err)
		}
	}
	if e := w.next(); len(e) != 1 { // they go on while nothing is committed at all
		s.t.Fatalf("got %v, want an id alone", e)
	}

	binary := s.do("POST /v1/commit?encoding=base64", `{"put":{"dy//":"/g=="}}`).position()
	w.fails("not_text")
	s.watch("?prefix=w/%ff&encoding=base64", fmt.Sprint("Last-Event-ID: ", elsewhere)).yields(binary, `{"key":"dy//","value":"/g==","deleted":false}`)

	s.do("GET /v1/watch?after=-1", "").fails(400, "bad_request", final, "not a position")
	s.do("GET /v1/watch?after=18446744073709551615", "").fails(400, "bad_request", final, "not a position")
	s.do("GET /v1/watch", "", "Last-Event-ID: x").fails(400, "bad_request", final, "not a position")
	s.do("GET /v1/watch?after=999999999", "").fails(400, "bad_request", final, "ahead of the cluster")
	s.do("GET /v1/watch?key=a", "").fails(400, "bad_request", final, "prefix")
}

// stall opens a watch that is never read, and commits more than its connection can buffer.
func (s server) stall() {
	conn, err := net.Dial("tcp", strings.TrimPrefix(s.url, "http://"))
	if err != nil {
		s.t.Fatal(err)
	}
	s.t.Cleanup(func() { conn.Close() })
	fmt.Fprint(conn, "GET /v1/watch?prefix=stall HTTP/1.1\r\nHost: localhost\r\n\r\n")
	if line, err := bufio.NewReader(conn).ReadString('\n'); !strings.Contains(line, "200") {
		s.t.Fatalf("the watch has not opened: %q, %v", line, err)
	}
	for range 2 {
		s.do("PUT /v1/kv/stall", strings.Repeat("\x00", 1<<20)).want(204) // six times as much in JSON
	}
}

func (s server) awaitFreeWatch(c *inprocess.Cluster) (w stream) {
	c.Await(func(context.Context) (err error) {
		w, err = s.tryWatch("")
		return err
	})
	return w
}

func testStalledWatcher(t *testing.T, c *inprocess.Cluster) {
	s := serve(t, c, httpapi.Config{Watches: 1, Requests: 1, Stall: 100 * time.Millisecond})
	s.stall()
	w := s.awaitFreeWatch(c)
	s.do("GET /v1/watch", "").fails(503, "busy", retryable, "1 watches")
	w.Close()
	s.awaitFreeWatch(c)

	s = serve(t, c, httpapi.Config{Stall: time.Hour})
	s.stall() // the cleanup waits for its handler
}

func TestWatchesEndWithTheirCause(t *testing.T) {
	t.Parallel()
	c := inprocess.Start(t, 1, 1, func(cfg *node.Config) { cfg.WatchHistory = 1 << 20 })
	s := serve(t, c, httpapi.Config{})
	first := s.commit(`{"put":{"k":""}}`).position()
	for range 4 {
		s.do("PUT /v1/kv/k", strings.Repeat("x", 512<<10)).want(204)
	}
	s.do(fmt.Sprint("GET /v1/watch?after=", first), "").fails(410, "too_old", final, "snapshot")

	w := serve(t, c, httpapi.Config{Timeout: 3 * time.Second}).awaitFreeWatch(c)
	c.Stop("c1")
	w.fails("unavailable")
}

// eventSource is the strictest of its kind: it takes an id only from an event with data,
// forgets it at a stream's first event that has none, and gives up at any status but 200.
type eventSource struct{ lastID string }

func (es *eventSource) open(s server) stream {
	headers := []string{"Accept: text/event-stream"}
	if es.lastID != "" {
		headers = append(headers, "Last-Event-ID: "+es.lastID)
	}
	return s.watch("?prefix=es/", headers...)
}

// connect returns the first event that has data, and then drops the connection.
func (es *eventSource) connect(s server) event {
	s.t.Helper()
	w := es.open(s)
	defer w.Close()
	e := w.next()
	if e["data"] == "" {
		s.t.Fatalf("got %v, which has no data", e)
	}
	es.lastID = e["id"]
	return e
}

func TestEventSourceMissesNothingThroughAnOutage(t *testing.T) {
	t.Parallel()
	c := inprocess.Start(t, 1, 1)
	s, full := serve(t, c, httpapi.Config{}), serve(t, c, httpapi.Config{Watches: 1})
	var es eventSource
	if e := es.connect(s); e["event"] != "progress" {
		t.Errorf("got %v, want an event that onmessage does not see", e)
	}
	position := s.commit(`{"put":{"es/k":""}}`).position()
	isPutOff := func(s server, code string) {
		if e := es.connect(s); e["event"] != "error" || !strings.Contains(e["data"], `"code":"`+code+`"`) {
			t.Errorf("got %v, want the error %s", e, code)
		}
	}
	defer full.watch("").Close()
	isPutOff(full, "busy")
	c.Stop("c1")
	isPutOff(serve(t, c, httpapi.Config{Timeout: 10 * time.Millisecond}), "unavailable")
	c.StartNode("c1")
	c.AwaitServing()

	w := es.open(s)
	if e := w.next(); e["id"] != es.lastID {
		t.Fatalf("it resumes with %v, not at %q", e, es.lastID)
	}
	w.yields(position, `{"key":"es/k","value":"","deleted":false}`)
	s.do("GET /v1/watch?after=x", "", "Accept: text/event-stream").fails(400, "bad_request", final, "not a position")
}

func testShutdown(s server) {
	conn, err := net.Dial("tcp", strings.TrimPrefix(s.url, "http://"))
	if err != nil {
		s.t.Fatal(err)
	}
	defer conn.Close()
	w, answers := s.watch("?prefix=quiet"), bufio.NewReader(conn)
	fmt.Fprintf(conn, "POST %s/commit HTTP/1.1\r\nHost: localhost\r\nContent-Length: 2\r\nExpect: 100-continue\r\n\r\n", s.begin())
	if line, err := answers.ReadString('\n'); !strings.Contains(line, "100 Continue") {
		s.t.Fatalf("the commit has not been admitted: %q, %v", line, err)
	}
	go s.shutdown()
	_, _ = io.Copy(io.Discard, w) // the watch is cut off at once
	fmt.Fprint(conn, "{}")
	if answer, err := io.ReadAll(answers); !strings.Contains(string(answer), `"committed":true`) {
		s.t.Errorf("a commit in progress got %q, %v", answer, err)
	}
}

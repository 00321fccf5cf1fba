// Package dashboard serves a live page about the cluster. Each coordinator that
// serves it surveys the cluster now and then, and so has the last minutes ready
// when a page opens, whoever has led meanwhile.
//
// The page's key browser reads keys and values through the HTTP API.
package dashboard

import (
	"context"
	"embed"
	"encoding/json"
	"fmt"
	"html"
	"io"
	"io/fs"
	"maps"
	"net"
	"net/http"
	"path"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/sgtdb/sgt/internal/ops/admin"
	"github.com/sgtdb/sgt/internal/wake"
	"github.com/sgtdb/sgt/internal/wire"
)

const (
	// stateAge is how long one survey serves all pages, however many are open.
	stateAge = 500 * time.Millisecond
	// surveyEvery is the pace while no page is open.
	surveyEvery = 5 * time.Second
	// stalledAfter is longer than any survey and the pause before it, unless this node stands still.
	stalledAfter = 2 * surveyEvery
)

//go:embed static
var static embed.FS

//go:embed page.html
var page string

// Dashboard is the pages and the history behind them.
type Dashboard struct {
	survey func(context.Context) *admin.Survey
	status func(*wire.StatusRequest) *wire.NodeStatus // of this node
	scheme string

	ctx  context.Context // ends with Close
	stop context.CancelFunc
	done sync.WaitGroup

	mu      sync.Mutex
	latest  *state
	expires time.Time
	homes   map[string]string // the coordinators' origins, by id
	history history
}

// New starts to keep the history, until Close. survey must end by itself.
func New(survey func(context.Context) *admin.Survey, status func(*wire.StatusRequest) *wire.NodeStatus, https bool) *Dashboard {
	d := &Dashboard{survey: survey, status: status, scheme: "http://"}
	if https {
		d.scheme = "https://"
	}
	d.ctx, d.stop = context.WithCancel(context.Background())
	d.done.Go(func() {
		for pause := time.Second; wake.Sleep(d.ctx, pause); pause = surveyEvery {
			d.current()
		}
	})
	return d
}

// Close ends the surveys.
func (d *Dashboard) Close() {
	d.stop()
	d.done.Wait()
}

// Pages returns the handlers by path.
func (d *Dashboard) Pages() map[string]http.Handler {
	pages := map[string]http.Handler{
		"/":                http.HandlerFunc(d.servePage),
		"/dashboard/state": http.HandlerFunc(d.serveState),
		"/dashboard/ttls":  http.HandlerFunc(d.serveTTLs),
	}
	files, _ := fs.Glob(static, "static/*") // the pattern is well-formed
	for _, file := range files {
		pages["/dashboard/"+path.Base(file)] = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			http.ServeFileFS(w, r, static, file)
		})
	}
	return pages
}

// current returns the cluster as it is, without its history.
func (d *Dashboard) current() state {
	d.mu.Lock()
	defer d.mu.Unlock()
	if time.Now().After(d.expires) {
		d.refresh()
	}
	return *d.latest
}

func (d *Dashboard) refresh() {
	now := time.Now()
	survey := d.survey(d.ctx)
	if time.Since(now) > stalledAfter { // the others only seemed silent
		now = time.Now()
		survey = d.survey(d.ctx)
	}
	d.latest, d.expires = newState(survey, now), time.Now().Add(stateAge)
	d.latest.Origins = d.origins(survey)
	d.history.record(survey, &d.latest.Summary, now)
	d.latest.RecordedMs, d.latest.MissedMs = d.history.length().Milliseconds(), d.history.missed().Milliseconds()
}

func (d *Dashboard) excerpt(past time.Duration) *excerpt {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.history.last(past)
}

// plainAddr keeps out what has a meaning of its own in a policy header.
var plainAddr = regexp.MustCompile(`^[\w.-]+:\d+$`)

// origins returns where the coordinators serve their dashboards. Only a node
// itself can say that, so the last word of a member that is down still counts.
func (d *Dashboard) origins(survey *admin.Survey) []string {
	homes := map[string]string{}
	for _, n := range survey.Nodes {
		switch id := n.Member.Id; {
		case n.Status == nil && d.homes[id] != "":
			homes[id] = d.homes[id]
		case n.Coordinates() && plainAddr.MatchString(n.Member.Http):
			homes[id] = d.scheme + strings.ToLower(n.Member.Http)
		}
	}
	if len(survey.Nodes) > 0 { // a failed survey has removed nobody
		d.homes = homes
	}
	return slices.Sorted(maps.Values(d.homes))
}

// servePage tells the page what its policy permits, which a script cannot find out.
func (d *Dashboard) servePage(w http.ResponseWriter, _ *http.Request) {
	origins := strings.Join(d.current().Origins, " ")
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.Header().Set("Content-Security-Policy", "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "+
		"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; "+
		"connect-src 'self' "+origins)
	_, _ = io.WriteString(w, strings.Replace(page, "ORIGINS", html.EscapeString(origins), 1)) // nobody is left to tell
}

// serveState lets the pages of other coordinators, and no others, read the
// answer: they come here when their own node has died.
func (d *Dashboard) serveState(w http.ResponseWriter, r *http.Request) {
	past, err := pastOf(r.URL.Query().Get("minutes"))
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	s, h := d.current(), w.Header()
	if past > 0 {
		s.History = d.excerpt(past)
	}
	if origin := r.Header.Get("Origin"); d.trusts(origin, s.Origins) {
		h.Set("Access-Control-Allow-Origin", origin)
		h.Set("Access-Control-Allow-Credentials", "true") // the client certificate
	}
	h.Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(s) // nobody is left to tell
}

func pastOf(minutes string) (time.Duration, error) {
	if minutes == "" {
		return 0, nil
	}
	n, err := strconv.Atoi(minutes)
	const most = int(keptFor / time.Minute)
	if err != nil || n < 1 || n > most {
		return 0, fmt.Errorf("minutes must be a whole number from 1 to %d, not %.20q", most, minutes)
	}
	return time.Duration(n) * time.Minute, nil
}

func (d *Dashboard) trusts(origin string, origins []string) bool {
	if port, ok := strings.CutPrefix(origin, d.scheme+"localhost:"); ok {
		origin = d.scheme + net.JoinHostPort("127.0.0.1", port)
	}
	return slices.Contains(origins, origin)
}

// Package dashboard serves a live page about the cluster. The page polls a
// coordinator for totals, and keeps the history itself.
package dashboard

import (
	"context"
	"embed"
	"encoding/json"
	"maps"
	"net"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/sgtdb/sgt/internal/ops/admin"
)

// stateAge is how long one survey serves all pages, however many are open.
const stateAge = 500 * time.Millisecond

//go:embed static
var static embed.FS

type dashboard struct {
	survey func(context.Context) *admin.Survey
	scheme string

	mu      sync.Mutex
	latest  *state
	expires time.Time
	homes   map[string]string // the coordinators' origins, by id
}

// Pages returns the dashboard's handlers by path. survey must end by itself.
func Pages(survey func(context.Context) *admin.Survey, https bool) map[string]http.Handler {
	d := &dashboard{survey: survey, scheme: "http://"}
	if https {
		d.scheme = "https://"
	}
	pages := map[string]http.Handler{"/": http.HandlerFunc(d.servePage), "/dashboard/state": http.HandlerFunc(d.serveState)}
	for _, name := range []string{"main.js", "poll.js", "chart.js", "cycle.js", "dom.js", "style.css", "icon.svg"} {
		pages["/dashboard/"+name] = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			http.ServeFileFS(w, r, static, "static/"+name)
		})
	}
	return pages
}

func (d *dashboard) state(ctx context.Context) *state {
	d.mu.Lock()
	defer d.mu.Unlock()
	if now := time.Now(); now.After(d.expires) {
		survey := d.survey(context.WithoutCancel(ctx)) // others share the result
		d.latest, d.expires = newState(survey, now), time.Now().Add(stateAge)
		d.latest.Origins = d.origins(survey)
	}
	return d.latest
}

// plainAddr keeps out what has a meaning of its own in a policy header.
var plainAddr = regexp.MustCompile(`^[\w.-]+:\d+$`)

// origins returns where the coordinators serve their dashboards. Only a node
// itself can say that, so the last word of a member that is down still counts.
func (d *dashboard) origins(survey *admin.Survey) []string {
	homes := map[string]string{}
	for _, n := range survey.Nodes {
		switch id := n.Member.Id; {
		case n.Status == nil && d.homes[id] != "":
			homes[id] = d.homes[id]
		case n.Role == "coordinator" && plainAddr.MatchString(n.Member.Http):
			homes[id] = d.scheme + strings.ToLower(n.Member.Http)
		}
	}
	if len(survey.Nodes) > 0 { // a failed survey has removed nobody
		d.homes = homes
	}
	return slices.Sorted(maps.Values(d.homes))
}

func (d *dashboard) servePage(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Security-Policy", "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "+
		"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; "+
		"connect-src 'self' "+strings.Join(d.state(r.Context()).Origins, " "))
	http.ServeFileFS(w, r, static, "static/page.html")
}

// serveState lets the pages of other coordinators, and no others, read the
// answer: they come here when their own node has died.
func (d *dashboard) serveState(w http.ResponseWriter, r *http.Request) {
	s, h := d.state(r.Context()), w.Header()
	if origin := r.Header.Get("Origin"); d.trusts(origin, s.Origins) {
		h.Set("Access-Control-Allow-Origin", origin)
		h.Set("Access-Control-Allow-Credentials", "true") // the client certificate
	}
	h.Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(s) // nobody is left to tell
}

func (d *dashboard) trusts(origin string, origins []string) bool {
	if port, ok := strings.CutPrefix(origin, d.scheme+"localhost:"); ok {
		origin = d.scheme + net.JoinHostPort("127.0.0.1", port)
	}
	return slices.Contains(origins, origin)
}

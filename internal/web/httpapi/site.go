package httpapi

import (
	"context"
	"maps"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"time"
)

// Deadlines from a request's arrival.
const (
	readTimeout  = time.Minute
	writeTimeout = 2 * time.Minute
)

// shutdownGrace is how long a node that stops waits for the requests in progress.
const shutdownGrace = 2 * time.Second

// Site is everything on a node's HTTP address. It keeps the web pages of other
// origins away from the data.
type Site struct {
	Probes map[string]http.Handler // by path; they show no keys, so any host name may reach them
	Pages  map[string]http.Handler // by path, for GET: profiles, and on a coordinator the dashboard
	API    *API                    // nil on a storage node
	Hosts  []string                // the node's names, besides localhost and IP addresses
}

func (s *Site) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	control, now := http.NewResponseController(w), time.Now()
	_ = control.SetReadDeadline(now.Add(readTimeout)) // fails only if the connection is gone
	_ = control.SetWriteDeadline(now.Add(writeTimeout))

	// A browser must never run, embed or keep a stored value. Pages set their own policy.
	h := w.Header()
	h.Set("Content-Security-Policy", "default-src 'none'; frame-ancestors 'none'; sandbox")
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("Cross-Origin-Resource-Policy", "same-origin")
	h.Set("Cache-Control", "no-store")

	handler, err := s.handler(w, r)
	if err != nil {
		problemOf(err).write(w, asText)
		return
	}
	handler.ServeHTTP(w, r)
}

// Deny answers a caller that may ask for nothing at all.
func Deny(w http.ResponseWriter, cause error) { denied.because("%v", cause).write(w, asText) }

// Shutdown closes the server of s. It first lets requests finish, for a moment,
// since a commit that is cut off leaves its caller with an unknown outcome.
func (s *Site) Shutdown(server *http.Server) {
	if s.API != nil {
		s.API.endWatches()
	}
	ctx, cancel := context.WithTimeout(context.Background(), shutdownGrace)
	defer cancel()
	if server.Shutdown(ctx) != nil {
		server.Close()
	}
}

func (s *Site) handler(w http.ResponseWriter, r *http.Request) (http.Handler, error) {
	if err := s.checkAccess(r); err != nil {
		return nil, err
	}
	page := s.Probes[r.URL.Path]
	if page == nil {
		if err := s.checkHost(r); err != nil {
			return nil, err
		}
		page = s.Pages[r.URL.Path]
	}
	switch {
	case page != nil:
		return pick(w, r, map[string]http.Handler{http.MethodGet: page, http.MethodHead: page})
	case s.API == nil:
		return nil, noRoute.because("a storage node serves only /healthz, /metrics and /debug/pprof/; ask a coordinator for %.200q", r.URL.Path)
	}
	return s.API, checkOrigin(r)
}

// checkHost stops DNS rebinding, by which a foreign page takes this node for its
// own origin. With TLS, the certificate's names do that.
func (s *Site) checkHost(r *http.Request) error {
	host, _, err := net.SplitHostPort(r.Host)
	if err != nil {
		host = strings.Trim(r.Host, "[]")
	}
	same := func(name string) bool {
		return strings.EqualFold(strings.TrimSuffix(name, "."), strings.TrimSuffix(host, "."))
	}
	if _, err := netip.ParseAddr(host); err == nil || r.TLS != nil || same("localhost") || slices.ContainsFunc(s.Hosts, same) {
		return nil
	}
	return forbidden.because("this node does not answer to the name %.200q; use its IP address, or start it with that name in --http-names", host)
}

// checkOrigin treats reads like writes, which http.CrossOriginProtection alone
// does not: even the status of an answer tells whether a key exists.
func checkOrigin(r *http.Request) error {
	asWrite := *r
	asWrite.Method = http.MethodPost
	if new(http.CrossOriginProtection).Check(&asWrite) != nil {
		return forbidden.because("a web page of another origin may not use this API")
	}
	return nil
}

// pick returns what serves r's method, among the choices for its path.
func pick[T any](w http.ResponseWriter, r *http.Request, byMethod map[string]T) (T, error) {
	choice, ok := byMethod[r.Method]
	switch {
	case ok:
		return choice, nil
	case byMethod == nil:
		return choice, noRoute.because("no route %.200q; /openapi.json lists the routes", r.URL.Path)
	}
	allowed := strings.Join(slices.Sorted(maps.Keys(byMethod)), ", ")
	w.Header().Set("Allow", allowed)
	return choice, wrongMethod.because("%.200q takes %s, not %.20s", r.URL.Path, allowed, r.Method)
}

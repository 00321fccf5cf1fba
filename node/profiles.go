package node

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/netip"
	"runtime/pprof"
	"runtime/trace"
	"slices"
	"strconv"
	"time"

	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/wake"
)

const (
	profilesPath      = "/debug/pprof/"
	maxProfileSeconds = 60
)

// profilePages serves Go's profiles by path, to admins. It does without net/http/pprof,
// whose import would add them to the default mux of each program that runs a node.
func profilePages() map[string]http.Handler {
	profiles := map[string]http.HandlerFunc{
		"profile": recording(pprof.StartCPUProfile, pprof.StopCPUProfile, "30"),
		"trace":   recording(trace.Start, trace.Stop, "1"),
	}
	for _, name := range []string{"allocs", "goroutine", "heap", "threadcreate"} {
		profiles[name] = instant(pprof.Lookup(name))
	}
	names := slices.Sorted(maps.Keys(profiles))
	profiles[""] = func(w http.ResponseWriter, _ *http.Request) {
		for _, name := range names {
			fmt.Fprintln(w, profilesPath+name)
		}
	}
	pages := map[string]http.Handler{}
	for name, serve := range profiles {
		pages[profilesPath+name] = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if err := checkAdmin(r); err != nil {
				http.Error(w, err.Error(), http.StatusForbidden)
				return
			}
			serve(w, r)
		})
	}
	return pages
}

// checkAdmin goes by the certificate. Without TLS, an admin is who is on the node's host.
func checkAdmin(r *http.Request) error {
	if site := r.Header.Get("Sec-Fetch-Site"); site != "" && site != "none" && site != "same-origin" {
		return errors.New("a web page of another origin may not ask for profiles")
	}
	if r.TLS != nil {
		return link.RoleOf(*r.TLS).Check(link.AdminRole)
	}
	if from, err := netip.ParseAddrPort(r.RemoteAddr); err != nil || !from.Addr().IsLoopback() {
		return errors.New("without TLS, profiles are served only to callers on loopback")
	}
	return nil
}

func instant(p *pprof.Profile) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		debug, err := strconv.Atoi(cmp.Or(r.URL.Query().Get("debug"), "0"))
		if err != nil || debug < 0 || debug > 2 || r.URL.Query().Has("seconds") {
			http.Error(w, "this profile takes only debug=0, 1 or 2", http.StatusBadRequest)
			return
		}
		_ = p.WriteTo(w, debug) // fails only if the connection is gone
	}
}

// recording serves a profile that is gathered over time. The runtime allows one of each kind at once.
func recording(start func(io.Writer) error, stop func(), usualSeconds string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		seconds, err := strconv.Atoi(cmp.Or(r.URL.Query().Get("seconds"), usualSeconds))
		if err != nil || seconds < 1 || seconds > maxProfileSeconds {
			http.Error(w, fmt.Sprintf("seconds: use 1 to %d", maxProfileSeconds), http.StatusBadRequest)
			return
		}
		w.Header().Set("Content-Type", "application/octet-stream")
		if err := start(w); err != nil {
			http.Error(w, err.Error(), http.StatusConflict)
			return
		}
		defer stop()
		wake.Sleep(r.Context(), time.Duration(seconds)*time.Second)
	}
}

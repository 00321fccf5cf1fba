package main

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/sgtdb/sgt/internal/workload"
)

const sgtName, etcdName, postgresName = "sgt", "etcd", "postgres"

var systemNames = []string{sgtName, etcdName, postgresName}

// system is a store under test. Whatever it starts, it leaves to its site to stop.
type system interface {
	// start returns its version, and what it replicates.
	start(ctx context.Context, s *site) (description string, err error)
	// plain returns a client for loading and verifying.
	plain(ctx context.Context) (workload.Store, error)
	// best returns the fastest honest client for a row, and a note on it.
	best(ctx context.Context, r row, try trial) (_ connector, note string, _ error)
	// tidy does, right after a run, the upkeep that would disturb the next system's.
	tidy(ctx context.Context) error
}

// setup names one cluster. Rows share the clusters that have no variant.
type setup struct {
	name    string
	variant variant
}

func (o options) setups(r row) (setups []setup) {
	for _, name := range r.systems() {
		s := setup{name: name}
		if r.Variant == largeTable || r.Variant == threeReplicas && name == sgtName {
			s.variant = r.Variant
		}
		if slices.Contains(o.systems, name) {
			setups = append(setups, s)
		}
	}
	return setups
}

func (o options) system(s setup) system {
	switch {
	case s.name == etcdName:
		return &etcd{}
	case s.name == postgresName && s.variant == largeTable:
		return &postgres{bin: o.postgresBin, pool: o.postgresPool, buffers: "1GB"} // for the whole table
	case s.name == postgresName:
		return &postgres{bin: o.postgresBin, pool: o.postgresPool, buffers: "256MB"}
	case s.variant == threeReplicas:
		return &sgt{binary: o.sgt, replicas: 3}
	}
	return &sgt{binary: o.sgt, replicas: 2}
}

// entrant is a system that is running.
type entrant struct {
	system
	setup
	site        *site
	description string
	loaded      map[string]*workload.Workload // by name
}

// fleet starts a cluster when a row first needs it.
type fleet struct {
	options
	running []*entrant
}

func (f *fleet) need(ctx context.Context, s setup) (_ *entrant, err error) {
	if i := slices.IndexFunc(f.running, func(e *entrant) bool { return e.setup == s }); i >= 0 {
		return f.running[i], nil
	}
	say("Starting %s", s.name)
	e := &entrant{system: f.system(s), setup: s, loaded: map[string]*workload.Workload{}}
	if e.site, err = newSite(f.dir, s.name); err != nil {
		return nil, err
	}
	f.running = append(f.running, e)
	if e.description, err = e.start(ctx, e.site); err != nil {
		return nil, fmt.Errorf("starting %s: %w", s.name, err)
	}
	return e, nil
}

// keepFor stops the clusters that none of rows needs.
func (f *fleet) keepFor(rows []row) (err error) {
	f.running = slices.DeleteFunc(f.running, func(e *entrant) bool {
		idle := !slices.ContainsFunc(rows, func(r row) bool { return slices.Contains(f.setups(r), e.setup) })
		if idle {
			err = errors.Join(err, e.site.close())
		}
		return idle
	})
	return err
}

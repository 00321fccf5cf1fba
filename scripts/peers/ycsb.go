package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
)

// runYCSB starts sgt and etcd for the program of scripts/ycsb, which measures them.
func runYCSB(ctx context.Context, o options, out *report) (err error) {
	f := &fleet{options: o}
	defer func() { err = errors.Join(err, f.keepFor(nil)) }()
	var args []string
	for _, name := range []string{sgtName, etcdName} {
		if !slices.Contains(o.systems, name) {
			continue
		}
		e, err := f.need(ctx, setup{name: name})
		if err != nil {
			return err
		}
		out.describe(e.setup, e.description)
		switch s := e.system.(type) {
		case *sgt:
			args = append(args, "--sgt", strings.Join(s.addrs(), ","))
		case *etcd:
			args = append(args, "--etcd", s.leader.Endpoints()[0])
		}
	}
	cmd := exec.CommandContext(ctx, o.ycsb[0], append(args, o.ycsb[1:]...)...)
	cmd.Stdout, cmd.Stderr = os.Stdout, os.Stderr
	if err := cmd.Run(); err != nil {
		return fmt.Errorf("%s: %w", o.ycsb[0], err)
	}
	for _, e := range f.running {
		err = errors.Join(err, e.tidy(ctx))
	}
	fmt.Printf("The load was on the same machine: %s.\n%s", out.Hardware, out.systemList())
	return err
}

package chaos

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/link/certs"
)

// planned returns the faults with a trait that the run may come to.
func (c Config) planned(t traits) []string {
	names := c.Faults
	if c.Count > 0 {
		names = nil
		for step := range c.plan() {
			names = append(names, step.Fault)
		}
	}
	return faultNames(func(name string) bool { return faultNamed(name).traits&t != 0 && slices.Contains(names, name) })
}

// tight reports whether the nodes get a small log and backlog, and the clients
// large values, so that Raft snapshots and dropped replicas are common.
func (c Config) tight() bool { return c.Seed%2 == 0 || c.Count > 0 && len(c.planned(smallLog)) > 0 }

// watchHistory is the bytes of commits that the coordinators keep for watches.
func (c Config) watchHistory() int {
	if c.tight() {
		return 1 << 20
	}
	return 64 << 20
}

func (c Config) secure() bool { return c.Seed%3 == 0 }

// setUp decides how the nodes run. It returns the flag for the client processes' TLS.
func (r *run) setUp() (clientFlag string, err error) {
	r.cluster.Tethered = true
	if r.Binary != "" {
		r.cluster.Binary = r.Binary
	}
	var nodeCert, adminCert string
	if r.secure() {
		nodeCert, adminCert, err = issueCerts(filepath.Join(r.Out, clusterFolder, "certs"))
		if err != nil {
			return "", err
		}
	}
	r.cluster.TLS, err = certs.Load(adminCert)
	if err != nil {
		return "", err
	}
	r.cluster.Flags = []string{"--tls=" + nodeCert}
	if r.tight() {
		r.cluster.Flags = append(r.cluster.Flags, "--tight-limits")
	}
	return "--tls=" + adminCert, r.setUpDisks()
}

func issueCerts(dir string) (nodeCert, adminCert string, err error) {
	const life = 30 * 24 * time.Hour // to look into a failure
	nodeCert, nodeErr := certs.Issue(dir, certs.Request{Role: link.NodeRole, Name: "node", Hosts: []string{"127.0.0.1"}, Life: life})
	adminCert, adminErr := certs.Issue(dir, certs.Request{Role: link.AdminRole, Name: "admin", Life: life})
	return nodeCert, adminCert, errors.Join(nodeErr, adminErr)
}

// setUpDisks skips the faults that need disks if there are none to be had.
func (r *run) setUpDisks() (err error) {
	wanted := r.planned(ownDisks)
	if len(wanted) == 0 {
		return nil
	}
	r.disks, err = openDisks(r.Out)
	if err == nil {
		r.cluster.DataFolder = r.disks.folder
		return nil
	}
	if !slices.ContainsFunc(r.Faults, func(name string) bool { return faultNamed(name).traits&ownDisks == 0 }) {
		return fmt.Errorf("cannot test loss of power: %w", err)
	}
	r.disks, r.found.Skipped = nil, fmt.Sprintf("%s: %v", strings.Join(wanted, ", "), err)
	r.Say("Skipping %s.", r.found.Skipped)
	return nil
}

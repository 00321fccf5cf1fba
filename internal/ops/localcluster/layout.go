package localcluster

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strconv"

	"github.com/sgtdb/sgt/internal/disk"
	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/node"
)

const layoutFormat = 1

var errNoCluster = errors.New("no cluster")

// layout is cluster.json.
type layout struct {
	Format   int      `json:"format"`
	BasePort int      `json:"base_port"`
	Replicas int      `json:"replicas"`
	Zones    int      `json:"zones,omitempty"`
	Nodes    []member `json:"nodes"`
	Limits   Limits   `json:"timing,omitzero"`
	// Removed counts the nodes of each role that are gone, so that no name is used twice.
	Removed map[node.Role]int `json:"removed,omitempty"`
}

type member struct {
	Name string    `json:"name"`
	Role node.Role `json:"role"`
	Port int       `json:"port"`
	Zone string    `json:"zone,omitempty"`
}

func (m member) addr() string { return loopback(m.Port) }
func (m member) http() string { return loopback(m.Port + httpOffset) }

func loopback(port int) string { return "127.0.0.1:" + strconv.Itoa(port) }

func (l layout) coordinators() (addrs []string) {
	for _, m := range l.Nodes {
		if m.Role == node.Coordinator {
			addrs = append(addrs, m.addr())
		}
	}
	return addrs
}

func (l layout) shape() Shape {
	coordinators := len(l.coordinators())
	return Shape{Coordinators: coordinators, Storage: len(l.Nodes) - coordinators, Replicas: l.Replicas, BasePort: l.BasePort, Zones: l.Zones}
}

// nextZone returns the zone with the fewest nodes, or "" if the cluster has no zones.
func (l layout) nextZone() (zone string) {
	nodes := map[string]int{}
	for _, m := range l.Nodes {
		nodes[m.Zone]++
	}
	for i := range l.Zones {
		if name := "z" + strconv.Itoa(i+1); zone == "" || nodes[name] < nodes[zone] {
			zone = name
		}
	}
	return zone
}

func (l layout) check() error {
	errs := []error{l.shape().check()}
	for _, m := range l.Nodes {
		errs = append(errs, wire.CheckName(m.Name), wire.CheckAddr(m.addr()), wire.CheckZone(m.Zone))
		if m.Role != node.Coordinator && m.Role != node.Storage {
			errs = append(errs, fmt.Errorf("unknown role %q", m.Role))
		}
	}
	return errors.Join(errs...)
}

func (c *Cluster) load() (l layout, err error) {
	data, err := os.ReadFile(c.path(layoutFile))
	if errors.Is(err, fs.ErrNotExist) {
		return l, fmt.Errorf("there is %w in %s; start one with \"sgt cluster up\", or name its folder with --dir", errNoCluster, c.dir)
	}
	if err != nil {
		return l, fmt.Errorf("cannot use %s as a cluster's folder: %w", c.dir, err)
	}
	err = json.Unmarshal(data, &l) // fills in what it can
	if l.Format > layoutFormat {
		return l, fmt.Errorf("the cluster in %s has format %d and this sgt reads format %d; upgrade sgt", c.dir, l.Format, layoutFormat)
	}
	if err == nil {
		err = l.check()
	}
	if err != nil {
		return l, fmt.Errorf("%s is damaged (%w); mend it or, if no node was ever added or removed, delete it and run \"sgt cluster up\" with the flags that made the cluster", c.path(layoutFile), err)
	}
	return l, nil
}

func (c *Cluster) save(l layout) error {
	data, err := json.MarshalIndent(l, "", "  ")
	if err != nil {
		return err
	}
	return disk.WriteFile(c.path(layoutFile), append(data, '\n'))
}

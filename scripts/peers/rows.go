package main

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/sgtdb/sgt/internal/workload"
)

// tpcc is the last on the systems that the rows share, so that its data slows no other.
const defaultRows = "bank:256,bank:256:each,bank:1,bank:1024,read:256,orders:64,mixed:64,counter:64," +
	"get:64,put:64,bank:256:replicas3,tpcc:64,bank:256:large"

// These workloads are one key in each HTTP request, on a connection for each client.
const httpGet, httpPut = "get", "put"

// variant is how a row differs from the usual: shared connections, and a default cluster.
type variant string

const (
	connectionEach variant = "each"
	threeReplicas  variant = "replicas3"
	largeTable     variant = "large"
)

var variantTitles = map[variant]string{
	connectionEach: "a connection each",
	threeReplicas:  "values on 3 storage nodes",
	largeTable:     english.Sprintf("%d keys of %d bytes", large.Keys, large.ValueBytes),
}

// large is ten times the leader's cache of 64 MiB, which counts about 100 bytes
// for each key beside the key and its value.
var large = workload.Size{Keys: 600_000, ValueBytes: 1000}

type row struct {
	Workload string  `json:"workload"`
	Clients  int     `json:"clients"`
	Variant  variant `json:"variant,omitempty"`
}

// String gives r as --rows takes it.
func (r row) String() string {
	return strings.TrimSuffix(fmt.Sprintf("%s:%d:%s", r.Workload, r.Clients, r.Variant), ":")
}

func (r row) overHTTP() bool { return r.Workload == httpGet || r.Workload == httpPut }

// detail is what a title says after the workload and the clients, or "".
func (r row) detail() string {
	if r.overHTTP() {
		return "one key over HTTP"
	}
	return variantTitles[r.Variant]
}

// systems returns those that the row compares.
func (r row) systems() []string {
	if r.Variant == threeReplicas || r.overHTTP() {
		return []string{sgtName, etcdName}
	}
	return []string{sgtName, etcdName, postgresName}
}

func (r row) newWorkload() (*workload.Workload, error) {
	switch {
	case r.overHTTP():
		return workload.OneKey(r.Workload == httpPut)
	case r.Variant == largeTable:
		return workload.NewSized(r.Workload, large)
	}
	return workload.New(r.Workload, 0)
}

func parseRows(list string) (rows []row, _ error) {
	for text := range strings.SplitSeq(strings.ToLower(list), ",") {
		r, err := parseRow(strings.TrimSpace(text))
		if err != nil {
			return nil, fmt.Errorf("--rows: %q: %w", text, err)
		}
		rows = append(rows, r)
	}
	return rows, nil
}

func parseRow(text string) (row, error) {
	name, rest, _ := strings.Cut(text, ":")
	count, suffix, _ := strings.Cut(rest, ":")
	clients, err := strconv.Atoi(count)
	r, most := row{name, clients, variant(suffix)}, workload.MaxClients
	if r.Variant == connectionEach {
		most = maxConnections
	}
	switch names := append(workload.Names(), httpGet, httpPut); {
	case !slices.Contains(names, name):
		return r, fmt.Errorf("use one of the workloads %s", strings.Join(names, ", "))
	case err != nil || clients < 1 || clients > most:
		return r, fmt.Errorf("give 1 to %d clients, as in %s:64", most, name)
	case suffix != "" && variantTitles[r.Variant] == "":
		return r, fmt.Errorf("use one of the variants %s, %s and %s", connectionEach, threeReplicas, largeTable)
	case suffix != "" && r.overHTTP():
		return r, fmt.Errorf("%s has no variants", name)
	}
	_, err = r.newWorkload()
	return r, err
}

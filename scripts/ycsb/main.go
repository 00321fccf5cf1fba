// Command ycsb runs go-ycsb's core workloads A to F on sgt and on etcd, and
// prints a table of the results. "peers --ycsb" starts both clusters for it.
package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"maps"
	"os"
	"strconv"
	"strings"
	"time"

	_ "github.com/pingcap/go-ycsb/db/etcd"
	"github.com/pingcap/go-ycsb/pkg/prop"

	"github.com/sgtdb/sgt/scripts/ycsb/sgtdb"
)

const maxClients = 10_000

// mix is a core workload. The files that come with go-ycsb draw keys uniformly
// and scan a single record, so these follow YCSB's own definitions instead.
type mix struct {
	letter, title string
	settings      settings
}

// D and E insert, so they come last, and E has a table of its own.
var mixes = []mix{
	{"A", "50% reads, 50% updates", settings{prop.ReadProportion: "0.5", prop.UpdateProportion: "0.5"}},
	{"B", "95% reads, 5% updates", settings{prop.ReadProportion: "0.95", prop.UpdateProportion: "0.05"}},
	{"C", "reads", settings{prop.ReadProportion: "1"}},
	{"F", "50% reads, 50% reads and then updates", settings{prop.ReadProportion: "0.5", prop.ReadModifyWriteProportion: "0.5"}},
	{"D", "95% reads of recent records, 5% inserts", settings{prop.ReadProportion: "0.95", prop.InsertProportion: "0.05", prop.RequestDistribution: "latest"}},
	{"E", "95% scans of up to 100 records, 5% inserts", settings{prop.ScanProportion: "0.95", prop.InsertProportion: "0.05", prop.MaxScanLength: "100", prop.TableName: "usertable_e"}},
}

type options struct {
	sgt, etcd, workloads string
	records, clients     int
	duration             time.Duration
	decodeScans          bool
}

func main() {
	out := os.Stdout
	os.Stdout = os.Stderr // for what go-ycsb prints
	if err := run(out, os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, "ycsb:", err)
		os.Exit(2)
	}
}

func parseOptions(args []string) (o options, _ error) {
	flags := flag.NewFlagSet("ycsb", flag.ExitOnError)
	flags.StringVar(&o.sgt, "sgt", "", "the `addresses` of sgt's coordinators, with commas between")
	flags.StringVar(&o.etcd, "etcd", "", "the `URL` of etcd's leader")
	flags.StringVar(&o.workloads, "workloads", "ABCDEF", "the `letters` of the workloads")
	flags.IntVar(&o.records, "records", 20_000, "records to load, each 10 fields of 100 bytes")
	flags.IntVar(&o.clients, "clients", 64, "threads, which share one connection")
	flags.DurationVar(&o.duration, "duration", 5*time.Second, "the length of a run")
	flags.BoolVar(&o.decodeScans, "decode-scans", false, "decode the records of sgt's scans, though etcd's binding does not")
	_ = flags.Parse(args) // exits on an error
	o.workloads = strings.ToUpper(o.workloads)
	switch {
	case flags.NArg() > 0:
		return o, fmt.Errorf("unexpected argument %q; see --help", flags.Arg(0))
	case o.sgt == "" && o.etcd == "":
		return o, errors.New("give --sgt, --etcd or both")
	case o.workloads == "" || strings.Trim(o.workloads, "ABCDEF, ") != "":
		return o, fmt.Errorf("--workloads %q: use letters from A to F", o.workloads)
	case o.clients < 1 || o.clients > maxClients:
		return o, fmt.Errorf("--clients: use 1 to %d", maxClients)
	case o.records <= o.clients || o.duration <= 0:
		return o, errors.New("--records must be above --clients, and --duration above 0")
	}
	return o, nil
}

func (o options) settings(m mix) settings {
	s := settings{
		sgtdb.Addrs: o.sgt, sgtdb.DecodeScans: strconv.FormatBool(o.decodeScans), "etcd.endpoints": o.etcd,
		prop.RecordCount: strconv.Itoa(o.records), prop.ThreadCount: strconv.Itoa(o.clients),
		prop.TableName: "usertable", prop.RequestDistribution: "zipfian", prop.ReadProportion: "0", prop.UpdateProportion: "0",
		// The binding of etcd replaces a record with the fields of an update, so
		// with one field its records would shrink to a tenth.
		prop.WriteAllFields: "true",
	}
	maps.Copy(s, m.settings)
	return s
}

func run(out io.Writer, args []string) error {
	o, err := parseOptions(args)
	if err != nil {
		return err
	}
	var systems []*system
	for _, s := range []struct{ name, address string }{{"sgt", o.sgt}, {"etcd", o.etcd}} {
		if s.address == "" {
			continue
		}
		opened, err := open(s.name, o.settings(mix{}))
		if err != nil {
			return fmt.Errorf("%s: %w", s.name, err)
		}
		defer opened.Close()
		systems = append(systems, opened)
	}
	rows := map[string]string{}
	for _, m := range mixes {
		if strings.Contains(o.workloads, m.letter) {
			if rows[m.letter], err = compare(o, m, systems); err != nil {
				return err
			}
		}
	}
	fmt.Fprint(out, "| YCSB workload | System | Operations/s | p50 ms | p99 ms | sgt's operations/s against it |\n|---|---|--:|--:|--:|--:|\n")
	for _, letter := range "ABCDEF" {
		fmt.Fprint(out, rows[string(letter)])
	}
	_, err = fmt.Fprintf(out, "\nOne run of %v each by go-ycsb, with %d clients on one connection and %d records of 10 fields of 100 bytes.\n", o.duration, o.clients, o.records)
	return err
}

// compare returns a workload's lines of the table.
func compare(o options, m mix, systems []*system) (lines string, _ error) {
	label, first := m.letter+": "+m.title, 0.0
	for i, s := range systems {
		f, err := s.measure(o.settings(m), o.records, o.duration)
		if err != nil {
			return "", fmt.Errorf("workload %s on %s: %w", m.letter, s.name, err)
		}
		fmt.Fprintf(os.Stderr, "%s: %-4s %8.0f operations/s\n", m.letter, s.name, f.Rate)
		ratio := ""
		if i == 0 {
			first = f.Rate
		} else {
			label, ratio = "", fmt.Sprintf("%.2f×", first/f.Rate)
		}
		lines += fmt.Sprintf("| %s | %s | %.0f | %.2f | %.1f | %s |\n", label, s.name, f.Rate, f.P50Micros/1000, f.P99Micros/1000, ratio)
	}
	return lines, nil
}

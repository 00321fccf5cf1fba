package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/magiconair/properties"
	"github.com/pingcap/go-ycsb/pkg/client"
	"github.com/pingcap/go-ycsb/pkg/measurement"
	"github.com/pingcap/go-ycsb/pkg/prop"
	"github.com/pingcap/go-ycsb/pkg/util"
	_ "github.com/pingcap/go-ycsb/pkg/workload"
	"github.com/pingcap/go-ycsb/pkg/ycsb"
)

const (
	patience = time.Minute // for one operation
	// operation is the name under which go-ycsb measures all kinds together.
	operation = "OPERATION"
)

// settings are go-ycsb's properties.
type settings map[string]string

func (s settings) with(more settings) settings {
	s = maps.Clone(s)
	maps.Copy(s, more)
	return s
}

type system struct {
	ycsb.DB
	name   string
	loaded map[string]bool // by table
}

func open(name string, s settings) (*system, error) {
	db, err := ycsb.GetDBCreator(name).Create(properties.LoadMap(s))
	if name == "etcd" {
		db = etcdScans{db}
	}
	return &system{db, name, map[string]bool{}}, err
}

// etcdScans excuses a fault of etcd's binding. It takes the number of keys in the
// whole range for the number that came back, and so calls good answers errors.
// It has then not decoded them, so by default sgt's binding does not either.
type etcdScans struct{ ycsb.DB }

func (e etcdScans) Scan(ctx context.Context, table, start string, count int, fields []string) ([]map[string][]byte, error) {
	records, err := e.DB.Scan(ctx, table, start, count, fields)
	if err != nil && strings.HasPrefix(err.Error(), "unexpected number of result") {
		return nil, nil
	}
	return records, err
}

// figures is a line of go-ycsb's output.
type figures struct {
	Operation string
	Rate      float64 `json:"OPS,string"`
	P50Micros float64 `json:"50th(us),string"`
	P99Micros float64 `json:"99th(us),string"`
}

// measure loads the table if it is new, and runs a workload on it.
func (s *system) measure(set settings, records int, d time.Duration) (figures, error) {
	if table := set[prop.TableName]; !s.loaded[table] {
		if _, err := s.drive(context.Background(), set.with(settings{prop.DoTransactions: "false"})); err != nil {
			return figures{}, fmt.Errorf("loading: %w", err)
		}
		s.loaded[table] = true
	}
	ctx, cancel := context.WithTimeout(context.Background(), d)
	defer cancel()
	return s.drive(ctx, set.with(settings{
		prop.OperationCount: strconv.Itoa(math.MaxInt32),
		prop.InsertCount:    strconv.Itoa(records - 1), // or its Zipf distribution draws one record past the last
	}))
}

// drive runs go-ycsb's client until it is done, ctx ends, or an operation fails.
func (s *system) drive(ctx context.Context, set settings) (figures, error) {
	output, err := os.CreateTemp("", "ycsb-")
	if err != nil {
		return figures{}, err
	}
	defer os.Remove(output.Name())
	defer output.Close()
	p := properties.LoadMap(set.with(settings{prop.MeasurementRawOutputFile: output.Name(), prop.OutputStyle: util.OutputStyleJson}))
	measurement.InitMeasure(p)
	core, err := ycsb.GetWorkloadCreator("core").Create(p)
	if err != nil {
		return figures{}, err
	}
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	w := strict{core, stop, make(chan error, 1)}
	client.NewClient(p, w, s.DB).Run(ctx)
	if len(w.failure) > 0 {
		return figures{}, <-w.failure
	}
	measurement.Output()
	var all []figures
	err = json.NewDecoder(output).Decode(&all)
	for _, f := range all {
		if f.Operation == operation {
			return f, err
		}
	}
	return figures{}, errors.Join(errors.New("no operation was measured"), err)
}

// strict stops a run at the first error, which go-ycsb would pass over, and lets
// operations finish when the time is up. A read with its update counts once.
type strict struct {
	ycsb.Workload
	stop    context.CancelFunc
	failure chan error // the first
}

func (w strict) DoInsert(ctx context.Context, db ycsb.DB) error {
	return w.do(ctx, db, w.Workload.DoInsert)
}

func (w strict) DoTransaction(ctx context.Context, db ycsb.DB) error {
	return w.do(ctx, db, w.Workload.DoTransaction)
}

func (w strict) do(ctx context.Context, db ycsb.DB, op func(context.Context, ycsb.DB) error) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), patience)
	defer cancel()
	began := time.Now()
	err := op(ctx, db)
	if err == nil {
		measurement.Measure(operation, began, time.Since(began))
		return nil
	}
	select {
	case w.failure <- err:
	default:
	}
	w.stop()
	return err
}

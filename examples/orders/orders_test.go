package main

import (
	"errors"
	"strings"
	"sync"
	"testing"

	"github.com/sgtdb/sgt/cluster"
)

func TestCommands(t *testing.T) {
	addrs := cluster.StartTest(t).Addrs
	var out strings.Builder
	for _, line := range []string{"place ann teapot 2500", "place ann/b kettle 4000", "place ann cup 305", "ship ann", "list ann", "report"} {
		if err := run(addrs, strings.Fields(line), &out); err != nil {
			t.Fatalf("%s: %v", line, err)
		}
	}
	const want = `placed: "teapot" for "ann" at 25.00
placed: "kettle" for "ann/b" at 40.00
placed: "cup" for "ann" at 3.05
shipped: "teapot" for "ann" at 25.00
open: "cup" for "ann" at 3.05
2 open, 1 shipped, worth 68.05
`
	if out.String() != want {
		t.Errorf("got:\n%swant:\n%s", &out, want)
	}
}

func TestRacingOrdersKeepToTheLimit(t *testing.T) {
	db := cluster.StartTest(t).DB
	var wg sync.WaitGroup
	for range 4 * maxOpen {
		wg.Go(func() {
			if _, err := place(t.Context(), db, "ann", "cup", 100); err != nil && !errors.Is(err, errTooManyOpen) {
				t.Error(err)
			}
		})
	}
	wg.Wait()
	if sum, err := report(t.Context(), db); err != nil || sum != (totals{open: maxOpen, cents: 100 * maxOpen}) {
		t.Errorf("got %+v, %v", sum, err)
	}
}

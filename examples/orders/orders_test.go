package main

import (
	"errors"
	"fmt"
	"slices"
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
	for i := range 4 * maxOpen {
		wg.Go(func() {
			if err := place(t.Context(), db, order{Reference: fmt.Sprint(i), Customer: "ann", Cents: 100}); err != nil && !errors.Is(err, errTooManyOpen) {
				t.Error(err)
			}
		})
	}
	wg.Wait()
	if sum, err := report(t.Context(), db); err != nil || sum != (totals{open: maxOpen, cents: 100 * maxOpen}) {
		t.Errorf("got %+v, %v", sum, err)
	}
}

func TestOneOfRacingOrdersGetsAReference(t *testing.T) {
	db := cluster.StartTest(t).DB
	var wg sync.WaitGroup
	for i := range 8 {
		wg.Go(func() {
			if err := place(t.Context(), db, order{Reference: "A-1", Customer: fmt.Sprint(i)}); err != nil && !errors.Is(err, errDuplicate) {
				t.Error(err)
			}
		})
	}
	wg.Wait()
	if sum, err := report(t.Context(), db); err != nil || sum.open != 1 {
		t.Errorf("got %+v, %v", sum, err)
	}
}

func TestHistoryComesInPages(t *testing.T) {
	c := cluster.StartTest(t)
	var want []string
	for i := range 2 * pageSize {
		placeErr := place(t.Context(), c.DB, order{Reference: fmt.Sprint(i), Customer: "ann", Item: fmt.Sprint(i)})
		if _, err := ship(t.Context(), c.DB, "ann"); placeErr != nil || err != nil {
			t.Fatal(placeErr, err)
		}
		want = slices.Insert(want, 0, fmt.Sprintf("ordered: \"%d\" for \"ann\" at 0.00\n", i))
	}
	args := []string{"history", "ann"}
	for lines := range slices.Chunk(want, pageSize) {
		var out strings.Builder
		err := run(c.Addrs, args, &out)
		page, cursor, _ := strings.Cut(out.String(), "more after: ")
		if err != nil || page != strings.Join(lines, "") {
			t.Fatalf("got %s, %v, want %s", page, err, lines)
		}
		args = append(args[:2], strings.TrimSpace(cursor))
	}
	if args[2] != "" {
		t.Error("the last page has a cursor")
	}
}

// Command orders is a small shop on sgt. It keeps orders, an index of the open
// ones by customer, a limit on how many of those a customer may have, and a unique
// index of references. It shows a customer's history in pages.
//
//	sgt cluster up --detach
//	go run ./examples/orders place ann teapot 2500
//	go run ./examples/orders list ann
//	go run ./examples/orders ship ann
//	go run ./examples/orders history ann
//	go run ./examples/orders report
package main

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/sgtdb/sgt/client"
)

// localCluster names every coordinator, so that Dial works while one is down.
const localCluster = "127.0.0.1:7400,127.0.0.1:7401,127.0.0.1:7402"

const usage = `usage: orders place CUSTOMER ITEM CENTS [REFERENCE] | list CUSTOMER | ship CUSTOMER | history CUSTOMER [CURSOR] | report
Without arguments it reports. SGT_ADDR names the cluster (default ` + localCluster + `)`

func main() {
	addrs := strings.Split(cmp.Or(os.Getenv("SGT_ADDR"), localCluster), ",")
	if err := run(addrs, os.Args[1:], os.Stdout); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(addrs, args []string, out io.Writer) error {
	if len(args) == 0 {
		fmt.Fprintln(os.Stderr, usage)
		args = []string{"report"}
	}
	if len(args) == map[string]int{"place": 4, "history": 2}[args[0]] {
		args = append(args, "") // the optional one
	}
	if len(args) != map[string]int{"place": 5, "list": 2, "ship": 2, "history": 3, "report": 1}[args[0]] {
		return errors.New(usage)
	}
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	db, err := client.Dial(ctx, addrs)
	if err != nil {
		return err
	}
	defer db.Close()

	switch args[0] {
	case "place":
		cents, err := strconv.ParseUint(args[3], 10, 32)
		if err != nil {
			return fmt.Errorf("the price %q is not a number of cents, such as 2500", args[3])
		}
		o := order{Reference: cmp.Or(args[4], rand.Text()), Customer: args[1], Item: args[2], Cents: int64(cents)}
		return show(out, "placed", place(ctx, db, o), o)
	case "history":
		return showHistory(ctx, db, out, args[1], args[2])
	case "list":
		open, err := list(ctx, db, args[1])
		return show(out, "open", err, open...)
	case "ship":
		o, err := ship(ctx, db, args[1])
		return show(out, "shipped", err, o)
	}
	sum, err := report(ctx, db)
	if err == nil {
		fmt.Fprintf(out, "%d open, %d shipped, worth %s\n", sum.open, sum.shipped, money(sum.cents))
	}
	return err
}

func showHistory(ctx context.Context, db *client.DB, out io.Writer, customer, cursor string) error {
	after, err := base64.RawURLEncoding.DecodeString(cursor)
	if err != nil {
		return fmt.Errorf("%q is not a cursor that history has printed", cursor)
	}
	page, next, err := history(ctx, db, customer, after)
	err = show(out, "ordered", err, page...)
	if next != nil {
		fmt.Fprintln(out, "more after:", base64.RawURLEncoding.EncodeToString(next))
	}
	return err
}

func show(out io.Writer, state string, err error, orders ...order) error {
	if err != nil {
		return err
	}
	for _, o := range orders {
		fmt.Fprintf(out, "%s: %q for %q at %s\n", state, o.Item, o.Customer, money(o.Cents))
	}
	return nil
}

func money(cents int64) string { return fmt.Sprintf("%d.%02d", cents/100, cents%100) }

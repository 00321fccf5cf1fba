package client_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"strconv"

	"github.com/sgtdb/sgt/client"
)

func Example() {
	addrs, stop := startCluster() // or []string{"127.0.0.1:7400"}, after "sgt cluster up"
	defer stop()
	ctx := context.Background()
	db, err := client.Dial(ctx, addrs)
	if err != nil {
		log.Fatal(err)
	}
	defer db.Close()

	var visits int
	for range 2 {
		err := db.Update(ctx, func(tx *client.Tx) error {
			value, err := tx.Get(ctx, []byte("visits"))
			if errors.Is(err, client.ErrNotFound) {
				value = []byte("0")
			} else if err != nil {
				return err
			}
			if visits, err = strconv.Atoi(string(value)); err != nil {
				return err
			}
			visits++
			return tx.Put([]byte("visits"), []byte(strconv.Itoa(visits)))
		})
		if err != nil {
			log.Fatal(err)
		}
	}
	fmt.Println(visits)
	// Output: 2
}

func ExampleTx_Scan() {
	db, stop := exampleDB("log/1", "placed", "log/2", "paid", "log/3", "shipped", "user/1", "ann")
	defer stop()
	ctx := context.Background()

	latest := client.Prefix([]byte("log/"))
	latest.Reverse, latest.Limit = true, 2
	var events []string
	err := db.View(ctx, func(tx *client.Tx) error {
		events = nil // the function may run again
		for kv, err := range tx.Scan(ctx, latest) {
			if err != nil {
				return err
			}
			events = append(events, string(kv.Value))
		}
		return nil
	})
	fmt.Println(events, err)
	// Output: [shipped paid] <nil>
}

func ExampleDB_Snapshot() {
	db, stop := exampleDB("stock/cups", "12", "stock/pots", "3")
	defer stop()
	ctx := context.Background()

	snap, err := db.Snapshot(ctx, client.Prefix([]byte("stock/")))
	if err != nil {
		log.Fatal(err)
	}
	defer snap.Close()

	// The snapshot does not see this.
	if err := db.Update(ctx, func(tx *client.Tx) error { return tx.Delete([]byte("stock/pots")) }); err != nil {
		log.Fatal(err)
	}
	for kv, err := range snap.Scan(ctx, client.Range{}) {
		if err != nil {
			log.Fatal(err)
		}
		fmt.Printf("%s: %s\n", kv.Key, kv.Value)
	}
	// Output:
	// stock/cups: 12
	// stock/pots: 3
}

// Two doctors each see that the other is on call, and leave. Only one may.
func ExampleConflictError() {
	db, stop := exampleDB("ann", "on call", "bob", "on call")
	defer stop()
	ctx := context.Background()

	leave := func(self, other string) *client.Tx {
		tx := db.Begin()
		if _, err := tx.Get(ctx, []byte(other)); err != nil {
			log.Fatal(err)
		}
		if err := tx.Delete([]byte(self)); err != nil {
			log.Fatal(err)
		}
		return tx
	}
	ann, bob := leave("ann", "bob"), leave("bob", "ann")
	fmt.Println(ann.Commit(ctx))

	var conflict *client.ConflictError
	if errors.As(bob.Commit(ctx), &conflict) {
		names := map[string]string{ann.ID(): "Ann", bob.ID(): "Bob"}
		for _, edge := range conflict.Cycle {
			edge.From, edge.To = names[edge.From], names[edge.To]
			fmt.Println(edge)
		}
	}
	// Output:
	// <nil>
	// Bob read ann before Ann overwrote it
	// Ann read bob before Bob overwrote it
}

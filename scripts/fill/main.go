// Command fill loads a cluster with values of mixed sizes, or overwrites some at
// random, for scripts/storage-scale.sh.
package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"math/rand/v2"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/sgtdb/sgt/client"
)

const (
	writers     = 4
	commitBytes = 1 << 20
	// Each group of keys holds about 1 MB in each of four sizes.
	groupKeys  = 11_000
	groupBytes = 4_000_000
)

var noise = make([]byte, 1<<20)

func valueOf(key int) []byte {
	switch i := key % groupKeys; {
	case i == 0:
		return noise
	case i%220 == 0:
		return noise[:20_000]
	case i%11 == 0:
		return noise[:1000]
	}
	return noise[:84]
}

func main() {
	addr := flag.String("addr", "127.0.0.1:7400", "a coordinator")
	megabytes := flag.Int("mb", 100, "the size of the data")
	update := flag.Bool("update", false, "overwrite one key in 50, at random")
	flag.Parse()
	if err := run(*addr, *megabytes*1_000_000/groupBytes*groupKeys, *update); err != nil {
		log.Fatal(err)
	}
}

func run(addr string, keys int, update bool) error {
	db, err := client.Dial(context.Background(), []string{addr})
	if err != nil {
		return err
	}
	defer db.Close()
	writes, pick := keys, func(i int) int { return i }
	if update {
		writes, pick = keys/50, func(int) int { return rand.IntN(keys) }
	}
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise) // cannot fail
	var written atomic.Int64
	group, ctx := errgroup.WithContext(context.Background())
	group.SetLimit(writers)
	for i := 0; i < writes && ctx.Err() == nil; {
		var batch []int
		for size := 0; i < writes && size < commitBytes; i++ {
			batch = append(batch, pick(i))
			size += len(valueOf(batch[len(batch)-1]))
		}
		group.Go(func() error {
			defer written.Add(int64(len(batch)))
			return db.Update(ctx, func(tx *client.Tx) error { return put(tx, batch) })
		})
	}
	if err := group.Wait(); err != nil {
		return err
	}
	fmt.Println(written.Load(), "keys")
	return nil
}

func put(tx *client.Tx, keys []int) error {
	for _, key := range keys {
		if err := tx.Put(fmt.Appendf(nil, "item/%011d", key), valueOf(key)); err != nil {
			return err
		}
	}
	return nil
}

package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/wire"
)

// write commits count keys under prefix.
func write(ctx context.Context, db *client.DB, prefix string, count int, value []byte) error {
	return db.Update(ctx, func(tx *client.Tx) error {
		for i := range count {
			if err := tx.Put(fmt.Appendf(nil, "%s/%06d", prefix, i), value); err != nil {
				return err
			}
		}
		return nil
	})
}

// writers writes more than a node has memory.
func writers(ctx context.Context, c *cluster) error {
	const clients, commits, keys, valueBytes = 64, 300, 16, 1000
	dbs, err := c.dial(ctx, clients)
	if err != nil {
		return err
	}
	fmt.Printf("  %d MB in all\n", clients*commits*keys*valueBytes/1_000_000)
	return c.beside(ctx, func() error {
		return together(clients, func(i int) (err error) {
			for n := 0; n < commits && err == nil; n++ {
				err = write(ctx, dbs[i], fmt.Sprintf("%02d/%04d", i, n), keys, make([]byte, valueBytes))
			}
			return err
		})
	})
}

func leftOpen(ctx context.Context, c *cluster) error {
	const loaders, keys, mostKeys = 4, 5000, 20_000_000
	dbs, err := c.dial(ctx, 1)
	if err != nil {
		return err
	}
	open := c.meek.Begin()
	defer open.Rollback()
	for round := 0; round*loaders*keys < mostKeys; round++ {
		_, err := open.Get(ctx, fmt.Appendf(nil, "absent/%d", round))
		if errors.Is(err, client.ErrTooOld) {
			fmt.Printf("  after %d keys: %v\n", round*loaders*keys, err)
			return nil
		}
		if !errors.Is(err, client.ErrNotFound) {
			return fmt.Errorf("the open transaction: %w", err)
		}
		err = together(loaders, func(i int) error {
			return write(ctx, dbs[0], fmt.Sprintf("bulk/%05d/%d", round, i), keys, []byte("value"))
		})
		if err != nil {
			return fmt.Errorf("the load: %w", err)
		}
	}
	return fmt.Errorf("the transaction is still open after %d keys", mostKeys)
}

// largest returns the size of the values that fill a transaction of count keys.
// Even callers write a few large values, and odd ones many of about 1 KB.
func largest(caller int) (count, valueBytes int) {
	const keyBytes = len("00/000000")
	count = 16 << (10 * (caller % 2))
	return count, wire.MaxTxnBytes/count - keyBytes
}

func large(ctx context.Context, c *cluster) error {
	const clients = 16
	dbs, err := c.dial(ctx, clients)
	if err != nil {
		return err
	}
	return c.beside(ctx, func() error {
		return together(clients, func(i int) error {
			count, size := largest(i)
			return write(ctx, dbs[i], fmt.Sprintf("%02d", i), count, make([]byte, size))
		})
	})
}

func tiny(ctx context.Context, c *cluster) error {
	const prefix = "tiny-keys"
	dbs, err := c.dial(ctx, 1)
	if err != nil {
		return err
	}
	return c.beside(ctx, func() error { return write(ctx, dbs[0], prefix, 1_000_000, nil) })
}

// largeHTTP calls the leader, which so holds the most copies.
func largeHTTP(ctx context.Context, c *cluster) error {
	_, leader, err := c.leader(ctx, nil)
	if err != nil {
		return err
	}
	return c.beside(ctx, func() error {
		return together(8, func(i int) error {
			count, size := largest(i)
			put, value := map[string]string{}, strings.Repeat("x", size)
			for n := range count {
				put[fmt.Sprintf("%02d/%06d", i, n)] = value
			}
			body, err := json.Marshal(map[string]map[string]string{"put": put})
			for status := http.StatusServiceUnavailable; err == nil && status != http.StatusOK; {
				status, err = call(ctx, http.MethodPost, "http://"+leader.Member.Http+"/v1/commit", body)
				if status == http.StatusServiceUnavailable { // it may be sent again
					err = nil
				}
			}
			return err
		})
	})
}

// call returns an error for any status but a success.
func call(ctx context.Context, method, url string, body []byte) (status int, err error) {
	request, err := http.NewRequestWithContext(ctx, method, url, bytes.NewReader(body))
	if err != nil {
		return 0, err
	}
	request.Header.Set("Expect", "100-continue") // or a refusal could be lost in a reset
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return 0, err
	}
	defer response.Body.Close()
	answer, err := io.ReadAll(response.Body)
	if response.StatusCode/100 != 2 {
		err = fmt.Errorf("%s %s: %s: %.300s", method, url, response.Status, answer)
	}
	return response.StatusCode, err
}

package main

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"net"
	"net/http"
	"time"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/wire"
)

const stalledWatchers, watchedValues = 600, 3

var megabyte = bytes.Repeat([]byte("x"), 1_000_000)

// publish writes the values, and waits for the one watcher that reads to get each.
func (c *cluster) publish(ctx context.Context, put func() error, received <-chan error) error {
	_, _, err := c.leader(ctx, func(l *wire.LeaderStatus) bool { return l.Watchers > stalledWatchers })
	if err != nil {
		return err
	}
	return c.beside(ctx, func() error {
		for range watchedValues {
			if err := put(); err != nil {
				return err
			}
			if err := <-received; err != nil {
				return fmt.Errorf("the watcher that reads: %w", err)
			}
		}
		time.Sleep(2 * time.Second) // for the others' copies to pile up, if they do
		return put()
	})
}

func goWatchers(ctx context.Context, c *cluster) error {
	dbs, err := c.dial(ctx, stalledWatchers+1)
	if err != nil {
		return err
	}
	received := make(chan error, watchedValues+2)
	for i, db := range dbs {
		go func() {
			for _, err := range db.Watch(ctx, client.Prefix([]byte("news")), client.Now) {
				if i > 0 {
					<-ctx.Done()
					return
				}
				received <- err
			}
		}()
	}
	return c.publish(ctx, func() error {
		_, err := c.meek.Put(ctx, []byte("news"), megabyte)
		return err
	}, received)
}

func httpWatchers(ctx context.Context, c *cluster) error {
	_, leader, err := c.leader(ctx, nil)
	if err != nil {
		return err
	}
	var last net.Conn
	for range stalledWatchers + 1 {
		conn, err := net.Dial("tcp", leader.Member.Http)
		if err != nil {
			return err
		}
		context.AfterFunc(ctx, func() { conn.Close() })
		if _, err := fmt.Fprint(conn, "GET /v1/watch?prefix=news HTTP/1.0\r\nHost: localhost\r\n\r\n"); err != nil {
			return err
		}
		last = conn
	}
	received := make(chan error, watchedValues+2)
	go func() {
		in := bufio.NewReader(last)
		for err := error(nil); err == nil; {
			var line []byte
			line, err = in.ReadBytes('\n')
			if err != nil || bytes.Contains(line, megabyte) {
				received <- err
			}
		}
	}()
	return c.publish(ctx, func() error { // any 503 fails the row
		url := "http://" + leader.Member.Http + "/v1/kv/news"
		if _, err := call(ctx, http.MethodPut, url, megabyte); err != nil {
			return err
		}
		_, err := call(ctx, http.MethodGet, url, nil)
		return err
	}, received)
}

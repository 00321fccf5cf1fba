package main

import (
	"cmp"
	"context"
	"errors"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/sgtdb/sgt/client"
)

const defaultAddr = "127.0.0.1:7400"

// count is a flag for a number above zero, so that zero can mean "not given".
type count int

func (c *count) Type() string   { return "int" }
func (c *count) String() string { return strconv.Itoa(int(*c)) }

func (c *count) Set(text string) error {
	n, err := strconv.Atoi(text)
	if err != nil || n < 1 {
		return errors.New("use a whole number above 0")
	}
	*c = count(n)
	return nil
}

// duration is a flag for a time above zero.
type duration time.Duration

func (d *duration) Type() string   { return "duration" }
func (d *duration) String() string { return time.Duration(*d).String() }

func (d *duration) Set(text string) error {
	t, err := time.ParseDuration(text)
	if err != nil || t <= 0 {
		return errors.New("use a time above 0 with its unit, such as 500ms, 10s or 2m")
	}
	*d = duration(t)
	return nil
}

func splitAddrs(list string) []string {
	return strings.Fields(strings.ReplaceAll(list, ",", " "))
}

// target is the flags of a command that uses a cluster.
type target struct {
	addr    string
	timeout time.Duration
}

func (t *target) register(cmd *cobra.Command, timeout time.Duration, timeoutUsage string) {
	t.timeout = timeout
	cmd.Flags().StringVar(&t.addr, "addr", cmp.Or(os.Getenv("SGT_ADDR"), defaultAddr), "coordinators, as `HOST:PORT[,...]`; also SGT_ADDR")
	cmd.Flags().Var((*duration)(&t.timeout), "timeout", timeoutUsage)
}

func (t *target) dial(ctx context.Context) (*client.DB, error) {
	ctx, cancel := context.WithTimeout(ctx, t.timeout)
	defer cancel()
	return client.Dial(ctx, splitAddrs(t.addr))
}

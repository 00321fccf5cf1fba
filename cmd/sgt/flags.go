package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/admin"
	"github.com/sgtdb/sgt/internal/certs"
	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/wire"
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

// defaultAddrs has all coordinators of the default local cluster, since the
// first is usually its leader, and so the one that a user kills.
const defaultAddrs = defaultAddr + ",127.0.0.1:7401,127.0.0.1:7402"

// target is the flags of a command that uses a cluster.
type target struct {
	addr, tls string
	timeout   time.Duration
}

func (t *target) register(cmd *cobra.Command, timeout time.Duration, timeoutUsage string) {
	t.timeout = timeout
	cmd.Flags().StringVar(&t.addr, "addr", cmp.Or(os.Getenv("SGT_ADDR"), defaultAddrs), "coordinators, as `HOST:PORT[,...]`; also SGT_ADDR")
	registerTLS(cmd, &t.tls)
	cmd.Flags().Var((*duration)(&t.timeout), "timeout", timeoutUsage)
}

func (t *target) dial(ctx context.Context) (*client.DB, error) {
	ctx, cancel := context.WithTimeout(ctx, t.timeout)
	defer cancel()
	cfg, err := certs.Load(t.tls)
	if err != nil {
		return nil, err
	}
	return client.Dial(ctx, splitAddrs(t.addr), client.WithTLS(cfg))
}

func registerTLS(cmd *cobra.Command, folder *string) {
	cmd.Flags().StringVar(folder, "tls", os.Getenv("SGT_TLS"), "use mutual TLS, with the certificate in this `FOLDER`; also SGT_TLS")
}

func (t *target) admin() (*admin.Admin, error) {
	addrs := splitAddrs(t.addr)
	if len(addrs) == 0 {
		return nil, errors.New("no address: give the HOST:PORT of a coordinator")
	}
	cfg, err := certs.Load(t.tls)
	for _, addr := range addrs {
		err = errors.Join(err, wire.CheckAddr(addr))
	}
	return admin.New(&link.Endpoint{TLS: cfg}, addrs), err
}

// fromEnvironment gives each flag that was left out the value of its variable,
// such as SGT_LOG_LEVEL for --log-level.
func fromEnvironment(flags *pflag.FlagSet) (errs error) {
	flags.VisitAll(func(f *pflag.Flag) {
		name := "SGT_" + strings.ToUpper(strings.ReplaceAll(f.Name, "-", "_"))
		if value := os.Getenv(name); value != "" && !f.Changed && !f.Hidden {
			if err := f.Value.Set(value); err != nil {
				errs = errors.Join(errs, fmt.Errorf("%s=%s: %w", name, value, err))
			}
		}
	})
	return errs
}

// Command sgt-kine serves as much of etcd's API as Kubernetes needs, and keeps the data in sgt.
package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"log/slog"
	"net"
	"os"
	"os/signal"
	"runtime/debug"
	"strings"
	"syscall"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/sirupsen/logrus"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/clients/kine/internal/backend"
)

const (
	minMemory, maxMemory = 128 << 20, 1 << 40

	startPatience = 30 * time.Second
	stopPatience  = 10 * time.Second
)

// heapFloor is never touched, so it takes no memory. It keeps the collector from
// running each time that a small heap has doubled.
var heapFloor = make([]byte, 32<<20)

type options struct {
	addrs, listen, tls, listenTLS, prefix, memory string
	insecure                                      bool
}

func main() {
	var o options
	flag.StringVar(&o.addrs, "addr", cmp.Or(os.Getenv("SGT_ADDR"), "127.0.0.1:7400,127.0.0.1:7401,127.0.0.1:7402"), "sgt's coordinators, as `HOST:PORT[,...]`; also SGT_ADDR")
	flag.StringVar(&o.tls, "tls", os.Getenv("SGT_TLS"), "reach sgt with mutual TLS, with the certificate in this `FOLDER`; also SGT_TLS")
	flag.StringVar(&o.listen, "listen", "127.0.0.1:2379", "the `HOST:PORT` for the API server")
	flag.StringVar(&o.listenTLS, "listen-tls", "", "serve with mutual TLS, with the certificate in this `FOLDER`")
	flag.BoolVar(&o.insecure, "insecure", false, "listen beyond loopback without TLS")
	flag.StringVar(&o.prefix, "prefix", "kine/", "the `TEXT` with which all its keys in sgt begin")
	flag.StringVar(&o.memory, "memory", "1GiB", "the `SIZE` to stay within, 128MiB or more; a list that is not streamed may take a quarter")
	flag.Parse()
	logrus.SetLevel(logrus.FatalLevel) // kine logs each request that fails in full, and it may hold a Secret

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends it at once
	err := fmt.Errorf("unexpected argument %q; see --help", flag.Arg(0))
	if flag.NArg() == 0 {
		err = o.run(ctx)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "sgt-kine:", err)
		os.Exit(2)
	}
}

func (o options) run(ctx context.Context) error {
	memory, err := humanize.ParseBytes(o.memory)
	if err != nil || memory < minMemory || memory > maxMemory {
		return fmt.Errorf("--memory %q: give a size from 128MiB to 1TiB", o.memory)
	}
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(int64(memory-memory/8) + int64(len(heapFloor)))
	}
	addr, err := net.ResolveTCPAddr("tcp", o.listen)
	if err != nil {
		return fmt.Errorf("--listen: %w", err)
	}
	creds, err := o.credentials(addr.IP)
	if err != nil {
		return err
	}
	listener, err := net.ListenTCP("tcp", addr)
	if err != nil {
		return err
	}
	defer listener.Close()
	starting, cancel := context.WithTimeout(ctx, startPatience)
	defer cancel()
	db, err := o.dial(starting)
	if err != nil {
		return err
	}
	defer db.Close()
	b, err := backend.New(db, backend.Config{Prefix: o.prefix, Memory: int(memory)})
	if err != nil {
		return err
	}
	if err := b.Start(starting); err != nil {
		return err
	}
	slog.Info("serving", "listen", listener.Addr().String(), "prefix", o.prefix)
	return serve(ctx, b, listener, creds)
}

// credentials returns those for a listener on ip.
func (o options) credentials(ip net.IP) (credentials.TransportCredentials, error) {
	if o.listenTLS == "" {
		if !ip.IsLoopback() && !o.insecure {
			return nil, fmt.Errorf("--listen %q is beyond loopback, where anybody could read every Secret; give --listen-tls, or --insecure", o.listen)
		}
		return insecure.NewCredentials(), nil
	}
	f, err := openFolder(o.listenTLS)
	if err != nil {
		return nil, fmt.Errorf("--listen-tls: %w", err)
	}
	return credentials.NewTLS(f.serverConfig()), nil
}

func (o options) dial(ctx context.Context) (*client.DB, error) {
	var with []client.Option
	if o.tls != "" {
		f, err := openFolder(o.tls)
		if err != nil {
			return nil, fmt.Errorf("--tls: %w", err)
		}
		with = append(with, client.WithTLS(f.clientConfig()))
	}
	return client.Dial(ctx, strings.Split(o.addrs, ","), with...)
}

// serve lets the calls that are under way finish when ctx ends.
func serve(ctx context.Context, b *backend.Backend, listener net.Listener, creds credentials.TransportCredentials) error {
	serving, stopServing := context.WithCancel(ctx)
	defer stopServing()
	running, stopRunning := context.WithCancel(context.WithoutCancel(ctx))
	defer stopRunning()
	failure := make(chan error, 1)
	go func() {
		failure <- b.Run(running)
		stopServing()
	}()
	server := b.Server(serving, creds)
	context.AfterFunc(serving, func() {
		defer time.AfterFunc(stopPatience, server.Stop).Stop()
		server.GracefulStop()
	})
	err := server.Serve(listener) // returns once it has stopped
	stopRunning()
	if errors.Is(err, grpc.ErrServerStopped) {
		err = nil
	}
	return errors.Join(err, <-failure)
}

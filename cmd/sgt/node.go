package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"syscall"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/spf13/cobra"

	"github.com/sgtdb/sgt/internal/budget"
	"github.com/sgtdb/sgt/internal/ops/localcluster"
	"github.com/sgtdb/sgt/node"
)

type nodeFlags struct {
	node.Config
	peers, httpNames    string
	logLevel, logFormat string
	claim               string
	tethered            bool
}

// roleCommands have the help of each role's command.
var roleCommands = map[node.Role]cobra.Command{
	node.Combined: {
		Use:   "node --dir DIR",
		Short: "Run a coordinator and a storage node in one process",
		Long: `Run a coordinator and a storage node in one process, on one port, until Ctrl-C or SIGTERM.

With only --dir it is a whole store, which other nodes can join later. For a new
cluster of several, give every node the same --peers. The first of them founds the
cluster once all of them are up. Without --name, a new node is named after its address.`,
		Example: "  sgt node --dir data\n  sgt node --dir data2 --listen 127.0.0.1:7401 --peers 127.0.0.1:7400",
	},
	node.Coordinator: {
		Use:   "coordinator --name NAME --dir DIR",
		Short: "Run one coordinator",
		Long: `Run one coordinator, until Ctrl-C or SIGTERM.

Give every node the same --peers. The first of them founds the cluster once all
of them are up. Without --peers, this is the only coordinator.`,
		Example: "  sgt coordinator --name c1 --dir data/c1 --peers 127.0.0.1:7400,127.0.0.1:7401,127.0.0.1:7402",
	},
	node.Storage: {
		Use:     "storage --name NAME --dir DIR --peers HOST:PORT[,...]",
		Short:   "Run one storage node",
		Long:    "Run one storage node, until Ctrl-C or SIGTERM. It registers with the leader, which gives it slots.",
		Example: "  sgt storage --name s1 --dir data/s1 --peers 127.0.0.1:7400,127.0.0.1:7401,127.0.0.1:7402",
	},
}

func nodeCommand(role node.Role) *cobra.Command {
	f := nodeFlags{Config: node.Config{
		Role: role, Replicas: localcluster.Default.Replicas, MaxTxnAge: time.Minute, MaxTurn: 5 * time.Second,
	}}
	cmd := new(roleCommands[role])
	cmd.Args, cmd.RunE = arguments(0, 0), f.run
	cmd.Long += "\n\nEach flag can also be set in the environment: --log-level as SGT_LOG_LEVEL, and so on."
	flags, listen := cmd.Flags(), "127.0.0.1:7410"
	if role != node.Storage {
		listen = defaultAddr
		flags.Var((*count)(&f.Replicas), "replicas", "copies of each slot, if this node founds the cluster")
		flags.Var((*duration)(&f.MaxTxnAge), "max-txn-age", "abort transactions that are older")
		flags.Var((*durationOrOff)(&f.MaxTurn), "max-turn", "how long a retried transaction may hold up others; 0 turns turns off")
		flags.Var((*duration)(&f.ElectionTimeout), "election-timeout", "how long a leader may be silent before another is elected")
		flags.Var((*size)(&f.WatchHistory), "watch-history", "how much of the latest commits to keep for watches (default: a share of --memory, up to 64MiB)")
		flags.Lookup("watch-history").DefValue = "" // it depends on --memory
	}
	if role != node.Coordinator {
		flags.StringVar(&f.Zone, "zone", "", "the node's failure domain, such as its rack (default: the advertised host)")
	}
	f.register(cmd, listen)
	flags.Var((*size)(&f.Memory), "memory", "the memory to stay within, 256MiB or more (default: the container's limit, else the machine's memory)")
	flags.Lookup("memory").DefValue = ""
	flags.BoolVar(&f.Insecure, "insecure", false, "listen beyond loopback without TLS")
	flags.BoolVar(&f.AllowFaults, "allow-faults", false, "accept commands that break this node, for fault testing")
	flags.BoolVar(&f.TightLimits, "tight-limits", false, "keep a tiny log and backlog, for fault testing")
	flags.StringVar(&f.HTTP, "http", "", "serve HTTP on this `HOST:PORT`")
	flags.StringVar(&f.httpNames, "http-names", "", "further host names that HTTP answers to, as `NAME[,...]`")
	flags.StringVar(&f.peers, "peers", "", "the coordinators, as `HOST:PORT[,...]`")
	flags.StringVar(&f.claim, localcluster.ClaimFlag, "", "")
	flags.BoolVar(&f.tethered, localcluster.TetherFlag, false, "")
	flags.Lookup(localcluster.ClaimFlag).Hidden, flags.Lookup(localcluster.TetherFlag).Hidden = true, true
	return cmd
}

// register adds the flags that say which node this is.
func (f *nodeFlags) register(cmd *cobra.Command, listen string) {
	flags := cmd.Flags()
	flags.StringVar(&f.Name, "name", "", "the node's name, unique in the cluster")
	flags.StringVar(&f.Dir, "dir", "", "the node's data folder")
	flags.StringVar(&f.Listen, "listen", listen, "the `HOST:PORT` for clients and other nodes")
	flags.StringVar(&f.Advertise, "advertise", "", "the `HOST:PORT` at which others reach it, if not that of --listen")
	flags.StringVar(&f.logLevel, "log-level", "info", "trace, debug, info, warn, error or off")
	flags.StringVar(&f.logFormat, "log-format", "text", "text or json")
	registerTLS(cmd, &f.TLSDir)
}

// complete fills in the Config.
func (f *nodeFlags) complete(cmd *cobra.Command) error {
	if err := fromEnvironment(cmd.Flags()); err != nil {
		return err
	}
	level, asJSON := hclog.LevelFromString(f.logLevel), strings.EqualFold(f.logFormat, "json")
	switch {
	case f.Role == node.Combined && f.Dir == "":
		return misuse(cmd, errors.New("a node needs --dir, the folder for its data"))
	case f.Role != node.Combined && (f.Name == "" || f.Dir == ""):
		return misuse(cmd, fmt.Errorf("a %s node needs --name and --dir", f.Role))
	case level == hclog.NoLevel:
		return misuse(cmd, fmt.Errorf("unknown log level %q", f.logLevel))
	case !asJSON && !strings.EqualFold(f.logFormat, "text"):
		return misuse(cmd, fmt.Errorf("unknown log format %q", f.logFormat))
	}
	syscall.Umask(0o077) // Raft's snapshot files would be readable by all
	f.Peers, f.HTTPNames = splitAddrs(f.peers), splitAddrs(f.httpNames)
	f.Logger = hclog.New(&hclog.LoggerOptions{Name: f.Name, Level: level, JSONFormat: asJSON})
	return nil
}

// fitMemory settles the node's budget, and holds this process to it.
func (f *nodeFlags) fitMemory() {
	offered := memoryOffered(f.Logger)
	f.Memory, f.MemoryUsed = cmp.Or(f.Memory, offered), memoryUsed
	if offered > 0 && f.Memory > offered {
		f.Logger.Warn(fmt.Sprintf("--memory is %v, but its container or machine has only %v, so it may be killed under load", (*size)(&f.Memory), (*size)(&offered)))
	}
	if warning := budget.Warning(f.Memory); warning != "" {
		f.Logger.Warn(warning)
	}
	limitHeap(f.Memory)
}

// claimed stays open, and so locked, until the process is gone.
var claimed []io.Closer

// lastWordPatience is how long a node that has failed waits to say why.
const lastWordPatience = 2 * time.Second

// run makes the process exit after a failure even if nobody reads its standard error.
func (f *nodeFlags) run(cmd *cobra.Command, _ []string) error {
	err := f.serve(cmd)
	if err != nil {
		time.AfterFunc(lastWordPatience, func() { os.Exit(exitError) })
	}
	return err
}

func (f *nodeFlags) serve(cmd *cobra.Command) error {
	if err := f.complete(cmd); err != nil {
		return err
	}
	ctx, stop := untilStopped(cmd.Context())
	defer stop()
	if f.claim != "" {
		lock, err := localcluster.Claim(f.claim)
		if err != nil {
			return err
		}
		claimed = append(claimed, lock)
	}
	if f.tethered {
		go func() {
			_, _ = io.Copy(io.Discard, os.Stdin) // however it ends
			stop()
		}()
	}

	f.fitMemory()
	n, err := node.Start(f.Config)
	if err != nil {
		return err
	}
	select {
	case <-ctx.Done():
		releaseSoon(stop)
	case <-n.Done():
	}
	return n.Close()
}

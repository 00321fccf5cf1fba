// Command sgt runs and uses a sharded, replicated, transactional key-value store.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/text"
	"github.com/sgtdb/sgt/internal/workload"
	"github.com/sgtdb/sgt/node"
)

const (
	exitNegative = 1 // an absent key, a failed check
	exitError    = 2
)

// negative marks an error as a negative answer.
type negative struct{ error }

func main() {
	raiseHeapFloor()
	err := rootCommand().Execute()
	if err == nil {
		return
	}
	if status, ok := errors.AsType[exitStatus](err); ok {
		os.Exit(int(status))
	}
	fmt.Fprintln(os.Stderr, text.PrintableLines("sgt: "+strings.TrimSuffix(err.Error(), "\n")))
	if errors.Is(err, client.ErrNotFound) || errors.Is(err, workload.ErrCheckFailed) || errors.As(err, new(negative)) {
		os.Exit(exitNegative)
	}
	os.Exit(exitError)
}

func rootCommand() *cobra.Command {
	root := group(&cobra.Command{
		Use:   "sgt",
		Short: "A sharded, replicated key-value store whose transactions abort only on a true conflict cycle",
		Example: `  sgt demo
  sgt cluster up --detach
  sgt put greeting hello
  sgt get greeting`,
		Version:       versionLine(),
		SilenceErrors: true,
		SilenceUsage:  true,
	})
	section := func(title string, commands ...*cobra.Command) {
		root.AddGroup(&cobra.Group{ID: title, Title: title + ":"})
		for _, cmd := range commands {
			cmd.GroupID = title
		}
		root.AddCommand(commands...)
	}
	cobra.EnableCommandSorting = false // help lists commands in the order of use
	section("Get started", demoCommand(), clusterCommand())
	section("Read and write", getCommand(), putCommand(), addCommand(), delCommand(), scanCommand(), watchCommand(),
		lockCommand(), guardCommand(), shellCommand(), exportCommand(), importCommand())
	section("Operate a cluster", nodeCommand(node.Combined), nodeCommand(node.Coordinator), nodeCommand(node.Storage),
		statusCommand(), memberCommand(), replicasCommand(), certsCommand(), backupCommand(), restoreCommand(), compactCommand(), acceptLossCommand())
	section("Measure and test", benchCommand(), chaosCommand(), chaosClientCommand(), checkCommand())
	section("Study schedules", replayCommand(), classifyCommand())
	section("Other", versionCommand())
	root.SetHelpCommandGroupID("Other")
	root.SetCompletionCommandGroupID("Other")
	root.SetVersionTemplate("{{.Version}}\n")
	root.SetFlagErrorFunc(misuse)
	return root
}

// group makes cmd a parent that refuses an unknown child, where cobra would
// print help and succeed.
func group(cmd *cobra.Command, children ...*cobra.Command) *cobra.Command {
	cmd.AddCommand(children...)
	cmd.Args, cmd.SuggestionsMinimumDistance = cobra.ArbitraryArgs, 2
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if len(args) == 0 {
			return cmd.Help()
		}
		if near := cmd.SuggestionsFor(args[0]); len(near) > 0 {
			return fmt.Errorf("unknown command %q; did you mean \"%s %s\"?", args[0], cmd.CommandPath(), likeliest(cmd, args[0], near))
		}
		return misuse(cmd, fmt.Errorf("unknown command %q", args[0]))
	}
	return cmd
}

// likeliest prefers a command that claims the word to one that is spelled alike.
func likeliest(parent *cobra.Command, word string, near []string) string {
	for _, cmd := range parent.Commands() {
		if slices.Contains(cmd.SuggestFor, strings.ToLower(word)) {
			return cmd.Name()
		}
	}
	return near[0]
}

func misuse(cmd *cobra.Command, err error) error {
	return fmt.Errorf("%w; see \"%s --help\"", err, cmd.CommandPath())
}

// arguments requires from least to most of them.
func arguments(least, most int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		switch {
		case len(args) < least:
			return fmt.Errorf("too few arguments; usage: %s", cmd.UseLine())
		case len(args) > most:
			return fmt.Errorf("unexpected argument %q; usage: %s", args[most], cmd.UseLine())
		}
		return nil
	}
}

// interruptible returns a context that ends at Ctrl-C and its like, for a
// command that has something to clean up.
func interruptible(cmd *cobra.Command) (context.Context, context.CancelFunc) {
	signals := []os.Signal{os.Interrupt, syscall.SIGTERM}
	if !signal.Ignored(syscall.SIGHUP) { // as under nohup
		signals = append(signals, syscall.SIGHUP)
	}
	signal.Ignore(syscall.SIGPIPE) // "| head" must not cut the clean-up short either
	return signal.NotifyContext(cmd.Context(), signals...)
}

// interruptibleTwice lets a second Ctrl-C end a command that waits on a pipe.
func interruptibleTwice(cmd *cobra.Command) (context.Context, context.CancelFunc) {
	ctx, stop := interruptible(cmd)
	context.AfterFunc(ctx, func() { releaseSoon(stop) })
	return ctx, stop
}

// releaseSoon lets a later Ctrl-C end the process at once. It waits a moment,
// because timeout(1) and some shells deliver one signal twice.
func releaseSoon(stop context.CancelFunc) { time.AfterFunc(time.Second/2, stop) }

// orInterrupted replaces whatever error an interruption caused.
func orInterrupted(ctx context.Context, err error) error {
	if errors.Is(err, context.Canceled) && ctx.Err() != nil {
		return errors.New("interrupted")
	}
	return err
}

package main

import (
	"os"
	"os/signal"
	"path/filepath"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/sgtdb/sgt/internal/cli/shell"
)

func shellCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "shell",
		Short: "Run transactions by hand, or from a script",
		Long: "Run statements that are typed, or piped in. A script stops at its first error.\n\n" + shell.Help + `

Typed lines are kept in ~/.sgt_history, or in the file that SGT_HISTORY names;
if that is set but empty, in none.`,
		Example: "  sgt shell\n  printf 'begin\\nput a 1\\nput b 2\\ncommit\\n' | sgt shell",
		Args:    arguments(0, 0),
	}
	var to target
	to.register(cmd, 10*time.Second, "give up on a statement after waiting this long for the cluster")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		db, err := to.dial(cmd.Context())
		if err != nil {
			return err
		}
		defer db.Close()
		session := shell.New(db, to.timeout, os.Stdout)
		if !isTerminal(os.Stdin) || !isTerminal(os.Stdout) {
			return session.RunScript(cmd.Context(), os.Stdin)
		}
		ctx, stop := signal.NotifyContext(cmd.Context(), syscall.SIGTERM, syscall.SIGHUP)
		defer stop()
		return orInterrupted(ctx, session.RunTerminal(ctx, historyPath()))
	}
	return cmd
}

func historyPath() string {
	if path, set := os.LookupEnv("SGT_HISTORY"); set {
		return path
	}
	home, err := os.UserHomeDir()
	if err != nil {
		return ""
	}
	return filepath.Join(home, ".sgt_history")
}

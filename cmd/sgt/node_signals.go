package main

import (
	"context"
	"os"
	"os/signal"
	"syscall"
)

// untilStopped is interruptible for a daemon. Tools send SIGHUP to ask for a reload,
// which a node does by itself, so that stops it only if its terminal has gone.
func untilStopped(ctx context.Context) (context.Context, context.CancelFunc) {
	signal.Ignore(syscall.SIGPIPE) // whoever reads the log may go away
	ctx, stop := signal.NotifyContext(ctx, os.Interrupt, syscall.SIGTERM)
	if signal.Ignored(syscall.SIGHUP) { // as under nohup
		return ctx, stop
	}
	onTerminal := func() bool { return isTerminal(os.Stdin) || isTerminal(os.Stdout) || isTerminal(os.Stderr) }
	hadTerminal, hangUps := onTerminal(), make(chan os.Signal, 1)
	signal.Notify(hangUps, syscall.SIGHUP)
	go func() {
		for range hangUps {
			if hadTerminal && !onTerminal() {
				stop()
			}
		}
	}()
	return ctx, stop
}

package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"syscall"
	"testing"

	"github.com/creack/pty"

	"github.com/sgtdb/sgt/client"
)

// fullPipe returns a pipe that takes no further byte, and stays open.
func fullPipe(t *testing.T) *os.File {
	var ends [2]int
	must(t, syscall.Pipe(ends[:]))
	must(t, syscall.SetNonblock(ends[1], true))
	for err := error(nil); !errors.Is(err, syscall.EAGAIN); {
		_, err = syscall.Write(ends[1], []byte{0})
	}
	must(t, syscall.SetNonblock(ends[1], false))
	in := os.NewFile(uintptr(ends[1]), "pipe")
	t.Cleanup(func() { syscall.Close(ends[0]); in.Close() })
	return in
}

func TestANodeServesStopsAndFailsThoughNobodyReadsItsStandardError(t *testing.T) {
	t.Parallel()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	dir, addr := t.TempDir(), fmt.Sprint("127.0.0.1:", basePort(t))
	start := func() *exec.Cmd {
		cmd := exec.CommandContext(ctx, "sgt", "node", "--dir", dir, "--listen", addr)
		cmd.Stderr = fullPipe(t)
		must(t, cmd.Start())
		return cmd
	}
	first := start()
	put := func() error {
		db, err := client.Dial(ctx, []string{addr})
		if err != nil {
			return err
		}
		defer db.Close()
		return db.Update(ctx, func(tx *client.Tx) error { return tx.Put([]byte("k"), nil) })
	}
	if !eventually(func() bool { return put() == nil }) {
		t.Fatal(put())
	}
	second := start()
	if err := second.Wait(); second.ProcessState.ExitCode() != exitError {
		t.Errorf("a second node on the folder: %v", err)
	}
	must(t, first.Process.Signal(syscall.SIGTERM))
	must(t, first.Wait())
}

// daemon returns a node that is yet to start, and waits for it to answer under a service's name.
func daemon(t *testing.T) (cmd *exec.Cmd, awaitAnswer func()) {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	base := basePort(t)
	web := fmt.Sprint("127.0.0.1:", base+1)
	cmd = exec.CommandContext(ctx, "sgt", "node", "--dir", t.TempDir(), "--listen", fmt.Sprint("127.0.0.1:", base), "--http", web, "--http-names", "a.test,b.test")
	return cmd, func() {
		t.Helper()
		if !eventually(func() bool {
			request, _ := http.NewRequest(http.MethodPut, "http://"+web+"/v1/kv/k", nil)
			request.Host = "b.test:80"
			response, err := http.DefaultClient.Do(request)
			return err == nil && response.Body.Close() == nil && response.StatusCode == http.StatusNoContent
		}) {
			t.Fatal("the node does not answer")
		}
	}
}

func TestANodeOutlivesTheSignalsOfADaemonAndTheReaderOfItsLog(t *testing.T) {
	t.Parallel()
	cmd, awaitAnswer := daemon(t)
	reader, log, err := os.Pipe()
	must(t, err)
	cmd.Stdout, cmd.Stderr = log, log
	must(t, errors.Join(reader.Close(), cmd.Start(), log.Close()))
	awaitAnswer()
	for _, signal := range []os.Signal{syscall.SIGHUP, syscall.SIGUSR1, syscall.SIGUSR2, syscall.SIGPIPE} {
		must(t, cmd.Process.Signal(signal))
		awaitAnswer()
	}
	must(t, cmd.Process.Signal(syscall.SIGINT))
	must(t, cmd.Wait())
}

func TestANodeStopsWithItsTerminal(t *testing.T) {
	t.Parallel()
	cmd, awaitAnswer := daemon(t)
	terminal, err := pty.Start(cmd)
	must(t, err)
	awaitAnswer()
	must(t, terminal.Close())
	must(t, cmd.Wait())
}

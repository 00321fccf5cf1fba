package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"syscall"
	"testing"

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

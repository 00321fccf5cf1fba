package main

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"testing"
	"time"

	"github.com/creack/pty"
	"github.com/rogpeppe/go-internal/testscript"

	"github.com/sgtdb/sgt/internal/chaos/crash"
	"github.com/sgtdb/sgt/internal/ops/localcluster"
)

// patience is generous, because a test that needs all of it has failed.
const patience = time.Minute

// TestMain makes the test binary act as sgt, so that the nodes run under the
// race detector too.
func TestMain(m *testing.M) {
	os.Setenv("GORACE", "atexit_sleep_ms=0")
	testscript.Main(m, map[string]func(){"sgt": main})
}

// TestScripts gives each script ports of its own: $BASE, where SGT_ADDR points,
// $SECOND for c2, $STORAGE for s1, and another hundred at $OTHER.
func TestScripts(t *testing.T) {
	testscript.Run(t, testscript.Params{
		Dir:   "testdata",
		Setup: func(env *testscript.Env) error { return setUp(t, env) },
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"exits": exits, "await": awaitOutput, "onterminal": onTerminal, "occupy": occupy, "fill": fill,
		},
	})
}

func setUp(t *testing.T, env *testscript.Env) error {
	base := basePort(t)
	env.Setenv("BASE", strconv.Itoa(base))
	env.Setenv("SECOND", strconv.Itoa(base+1))
	env.Setenv("STORAGE", strconv.Itoa(base+10))
	env.Setenv("OTHER", strconv.Itoa(basePort(t)))
	env.Setenv("SGT_ADDR", "127.0.0.1:"+strconv.Itoa(base))
	env.Defer(func() {
		layouts, _ := filepath.Glob(filepath.Join(env.WorkDir, "*", "cluster.json"))
		for _, layout := range layouts {
			if cluster, err := localcluster.At(filepath.Dir(layout)); err == nil {
				_ = cluster.Down(context.Background()) // some scripts leave a damaged folder
				checkLogs(t, filepath.Dir(layout))
			}
		}
	})
	schedules, err := filepath.Abs("../../testdata/schedules")
	env.Setenv("SCHEDULES", schedules)
	return err
}

// basePort stays reserved until t ends, since its cluster may be down for a while.
func basePort(t *testing.T) int {
	base, hold, err := localcluster.ReserveBasePort()
	if err != nil {
		t.Error(err)
		return 0
	}
	t.Cleanup(func() { hold.Close() })
	return base
}

// checkLogs fails the test if a node raced or panicked.
func checkLogs(t *testing.T, dir string) {
	paths, _ := filepath.Glob(filepath.Join(dir, "logs", "*.log"))
	for _, path := range paths {
		log, err := os.ReadFile(path)
		if err != nil {
			t.Error(err)
		}
		if report := crash.Report(string(log)); report != "" {
			t.Errorf("%s:\n%.6000s", path, report)
		}
	}
}

// exits CODE PROGRAM ARG... is exec with an exact exit code.
func exits(ts *testscript.TestScript, _ bool, args []string) {
	err, code := ts.Exec(args[1], args[2:]...), 0
	if exit := new(exec.ExitError); errors.As(err, &exit) {
		code, err = exit.ExitCode(), nil
	}
	ts.Check(err)
	if strconv.Itoa(code) != args[0] {
		ts.Fatalf("exit code %d, want %s", code, args[0])
	}
}

// await PATTERN PROGRAM ARG... runs the program until its output matches.
func awaitOutput(ts *testscript.TestScript, _ bool, args []string) {
	pattern := regexp.MustCompile("(?m)" + args[0])
	if !eventually(func() bool {
		return ts.Exec(args[1], args[2:]...) == nil && pattern.MatchString(ts.ReadFile("stdout"))
	}) {
		ts.Fatalf("the output never matched")
	}
}

func eventually(holds func() bool) bool {
	for deadline := time.Now().Add(patience); time.Now().Before(deadline); time.Sleep(50 * time.Millisecond) {
		if holds() {
			return true
		}
	}
	return false
}

// onterminal PROGRAM ARG... is exec with a terminal for its output.
func onTerminal(ts *testscript.TestScript, _ bool, args []string) {
	cmd := exec.Command(args[0], args[1:]...)
	cmd.Env = append(os.Environ(), "SGT_ADDR="+ts.Getenv("SGT_ADDR"))
	terminal, err := pty.Start(cmd)
	ts.Check(err)
	defer terminal.Close()
	_, _ = io.Copy(ts.Stdout(), terminal) // a terminal ends with an error
	ts.Check(cmd.Wait())
}

// occupy PORT listens, and never answers, until the script ends.
func occupy(ts *testscript.TestScript, _ bool, args []string) {
	l, err := net.Listen("tcp", "127.0.0.1:"+args[0])
	ts.Check(err)
	ts.Defer(func() { l.Close() })
}

// fill SIZE FILE writes a file that has every byte value, and fill SIZE $NAME
// sets a variable to as many letters.
func fill(ts *testscript.TestScript, _ bool, args []string) {
	size, err := strconv.Atoi(args[0])
	ts.Check(err)
	if args[1][0] == '$' {
		ts.Setenv(args[1][1:], string(bytes.Repeat([]byte("k"), size)))
		return
	}
	data := make([]byte, size)
	for i := range data {
		data[i] = byte(i)
	}
	ts.Check(os.WriteFile(ts.MkAbs(args[1]), data, 0o600))
}

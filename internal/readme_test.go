package internal_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/ops/inprocess"
)

// The program runs as printed, but for its addresses: a cluster of the user's
// may be on the default ports.
func TestTheReadmesProgramRunsOnAFreshClusterAndWithACoordinatorDown(t *testing.T) {
	readme, err := os.ReadFile("../README.md")
	if err != nil {
		t.Fatal(err)
	}
	_, program, _ := strings.Cut(string(readme), "```go\n")
	program, _, _ = strings.Cut(program, "```")
	c := inprocess.Start(t, 3, 2)
	for i, addr := range c.Peers {
		program = strings.ReplaceAll(program, fmt.Sprintf(`"127.0.0.1:%d"`, 7400+i), strconv.Quote(addr))
	}
	source := filepath.Join(t.TempDir(), "main.go")
	if err := os.WriteFile(source, []byte(program), 0o600); err != nil {
		t.Fatal(err)
	}
	db := c.Dial()
	run := func(want string) {
		t.Helper()
		if out, err := exec.CommandContext(t.Context(), "go", "run", source).CombinedOutput(); err != nil {
			t.Fatalf("%v: %s", err, out)
		}
		var got []byte
		err := db.View(t.Context(), func(tx *client.Tx) (err error) {
			got, err = tx.Get(t.Context(), []byte("greeting"))
			return err
		})
		if string(got) != want || err != nil {
			t.Fatalf("got %q, %v; want %q", got, err, want)
		}
	}
	run("hello!")
	c.Stop("c1")
	run("hello!!")
}

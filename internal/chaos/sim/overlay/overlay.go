// Package overlay prepares "go build -overlay" for the simulation. It applies edits
// to copies of Go's sources and of sgt's; neither is touched. An edit that does not
// match is an error.
package overlay

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

// edit replaces old, which must occur exactly once unless everywhere is set. In
// new, $0 stands for old. Without old, new is appended to the file.
type edit struct {
	file, old, new string
	everywhere     bool
}

// Overlay maps absolute paths to the text that the build gets in their place.
type Overlay map[string]string

// Toolchain is what the go command says of itself and of this checkout.
type Toolchain struct {
	GOVERSION, GOROOT, GOOS, GOARCH, GOMOD string
}

// FindToolchain asks the go command, in the folder SGT_CHECKOUT or else in this one.
func FindToolchain() (t Toolchain, err error) {
	cmd := exec.Command("go", "env", "-json", "GOVERSION", "GOROOT", "GOOS", "GOARCH", "GOMOD")
	cmd.Dir = os.Getenv("SGT_CHECKOUT")
	out, err := cmd.Output()
	if err != nil {
		return t, fmt.Errorf("cannot run \"go env\": %w", err)
	}
	err = json.Unmarshal(out, &t)
	return t, err
}

// Module is the folder of the checkout.
func (t Toolchain) Module() string { return filepath.Dir(t.GOMOD) }

// ErrUnsupported means that the edits were not written for this Go or this system.
var ErrUnsupported = errors.New("the simulation needs Go 1.26 on Linux, on amd64 or arm64")

// Check returns ErrUnsupported, with what t is instead.
func (t Toolchain) Check() error {
	if !strings.HasPrefix(t.GOVERSION+".", "go1.26.") || t.GOOS != "linux" || t.GOARCH != "amd64" && t.GOARCH != "arm64" {
		return fmt.Errorf("%w, and this is %s on %s/%s", ErrUnsupported, t.GOVERSION, t.GOOS, t.GOARCH)
	}
	return nil
}

func (o Overlay) apply(root string, edits []edit) (err error) {
	for _, e := range edits {
		err = errors.Join(err, o.applyOne(filepath.Join(root, e.file), e))
	}
	return err
}

func (o Overlay) applyOne(path string, e edit) error {
	if _, edited := o[path]; !edited {
		text, err := os.ReadFile(path)
		if err != nil {
			return err
		}
		o[path] = string(text)
	}
	switch n := strings.Count(o[path], e.old); {
	case e.old == "":
		o[path] += e.new
	case n == 1, n > 1 && e.everywhere:
		o[path] = strings.ReplaceAll(o[path], e.old, strings.ReplaceAll(e.new, "$0", e.old))
	default:
		return fmt.Errorf("%s has %q %d times; adapt that edit in internal/chaos/sim/overlay", e.file, e.old, n)
	}
	return nil
}

// Write puts the files into dir, and returns the path to give to -overlay.
func (o Overlay) Write(dir string) (index string, err error) {
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return "", err
	}
	copies := map[string]string{}
	for path, text := range o {
		copies[path] = filepath.Join(dir, strings.ReplaceAll(path, "/", "_")+".txt")
		err = errors.Join(err, os.WriteFile(copies[path], []byte(text), 0o644))
	}
	index = filepath.Join(dir, "overlay.json")
	text, _ := json.Marshal(struct{ Replace map[string]string }{copies}) // strings always encode
	return index, errors.Join(err, os.WriteFile(index, text, 0o644))
}

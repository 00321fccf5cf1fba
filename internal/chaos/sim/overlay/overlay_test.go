package overlay

import (
	"errors"
	"go/parser"
	"go/token"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestAllEditsStillFit(t *testing.T) {
	toolchain, err := FindToolchain()
	if err != nil {
		t.Fatal(err)
	}
	o, err := New(toolchain)
	if errors.Is(err, ErrUnsupported) {
		t.Skip(err)
	}
	if err = errors.Join(err, o.Plant(toolchain)); err != nil {
		t.Fatal(err)
	}
	for path, text := range o {
		if _, err := parser.ParseFile(token.NewFileSet(), path, text, 0); err != nil {
			t.Error(err)
		}
	}
}

func TestOtherToolchainsAreRefusedByName(t *testing.T) {
	for _, other := range []Toolchain{
		{GOVERSION: "go1.25.3", GOOS: "linux", GOARCH: "amd64"}, {GOVERSION: "go1.27rc1", GOOS: "linux", GOARCH: "amd64"},
		{GOVERSION: "go1.26.1", GOOS: "darwin", GOARCH: "arm64"}, {GOVERSION: "go1.26.1", GOOS: "linux", GOARCH: "386"},
	} {
		if _, err := New(other); !errors.Is(err, ErrUnsupported) || !strings.Contains(err.Error(), other.GOVERSION+" on "+other.GOOS) {
			t.Errorf("%+v gives %v", other, err)
		}
	}
}

func TestAnEditMustMatchOnce(t *testing.T) {
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, "f"), []byte("a b b"), 0o600); err != nil {
		t.Fatal(err)
	}
	for e, want := range map[edit]string{
		{old: "a", new: "$0$0"}: "aa b b", {old: "b", new: "c", everywhere: true}: "a c c", {new: " d"}: "a b b d", {old: "b"}: "", {old: "c"}: "",
	} {
		o := Overlay{}
		e.file = "f"
		err := o.apply(dir, []edit{e})
		if (err != nil) != (want == "") || err == nil && o[filepath.Join(dir, "f")] != want {
			t.Errorf("%+v gives %q, %v", e, o, err)
		}
	}
}

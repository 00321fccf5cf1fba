package loopdisk

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"testing"

	"github.com/sgtdb/sgt/internal/disk"
)

func TestOnlyWhatWasSyncedSurvives(t *testing.T) {
	dir := t.TempDir()
	d, err := New(dir)
	if err != nil {
		t.Skip("cannot make a disk here:", err)
	}
	defer d.Close()
	at := func(name string) string { return filepath.Join(d.Path(), name) }
	for range 2 { // it works again after a loss
		if err := disk.WriteFile(at("synced"), []byte("old")); err != nil {
			t.Fatal(err)
		}
		f, err := os.OpenFile(at("synced"), os.O_WRONLY, 0)
		if err != nil {
			t.Fatal(err)
		}
		_, err = f.WriteString("new")
		if err := errors.Join(err, f.Close(), os.WriteFile(at("unsynced"), []byte("x"), 0o600), d.LosePower()); err != nil {
			t.Fatal(err)
		}
		if data, err := os.ReadFile(at("synced")); string(data) != "old" {
			t.Errorf("the file holds %q, %v; want what was synced", data, err)
		}
		if _, err := os.Stat(at("unsynced")); !errors.Is(err, fs.ErrNotExist) {
			t.Errorf("a folder entry that was never synced: %v", err)
		}
	}
	if entries, err := os.ReadDir(dir); len(entries) > 0 || err != nil {
		t.Errorf("the image's folder holds %v, %v", entries, err)
	}
}

package disk

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	bolt "go.etcd.io/bbolt"
)

func TestAFileCutOffAnywhereIsDamaged(t *testing.T) {
	path := filepath.Join(t.TempDir(), "data.db")
	db, err := bolt.Open(path, 0o600, BoltOptions())
	if err != nil {
		t.Fatal(err)
	}
	if err := CheckBolt(path, true); err == nil || !strings.Contains(err.Error(), "in use") {
		t.Errorf("while it is open: %v", err)
	}
	if err := errors.Join(db.Close(), CheckBolt(path, true)); err != nil {
		t.Fatal(err)
	}
	for size := int64(4*os.Getpagesize() - 1); size >= 0; size -= 381 {
		if err := os.Truncate(path, size); err != nil {
			t.Fatal(err)
		}
		if err := CheckBolt(path, true); !errors.As(err, new(*DamageError)) {
			t.Errorf("at %d bytes: %v", size, err)
		}
	}
}

package disk

import (
	"bytes"
	"errors"
	"fmt"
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
	err = Guard(path, func() error {
		_, err := bolt.Open(path, 0o600, BoltOptions())
		return err
	})
	if err == nil || !strings.Contains(err.Error(), "in use") {
		t.Errorf("while it is open: %v", err)
	}
	if err := errors.Join(db.Close(), PrepareBolt(path, true)); err != nil {
		t.Fatal(err)
	}
	for size := int64(4*os.Getpagesize() - 1); size >= 0; size -= 381 {
		if err := os.Truncate(path, size); err != nil {
			t.Fatal(err)
		}
		if err := PrepareBolt(path, true); !errors.As(err, new(*DamageError)) {
			t.Errorf("at %d bytes: %v", size, err)
		}
	}
}

// twoLevels returns a file that has branch pages, and no list of its free pages.
func twoLevels(t testing.TB) []byte {
	path := filepath.Join(t.TempDir(), "raft.db")
	db, err := bolt.Open(path, 0o600, BoltOptions())
	if err != nil {
		t.Fatal(err)
	}
	db.AllocSize = 0
	err = db.Update(func(tx *bolt.Tx) error {
		b, err := tx.CreateBucket([]byte("logs"))
		for i := range 30 {
			err = errors.Join(err, b.Put(fmt.Appendf(nil, "key%03d", i), make([]byte, 200*(i%5))))
		}
		return err
	})
	err = errors.Join(err, db.Close(), PrepareBolt(path, true))
	file, readErr := os.ReadFile(path)
	if err != nil || readErr != nil {
		t.Fatal(err, readErr)
	}
	return file
}

// damaged opens a file as a node does. Damage that PrepareBolt misses ends the process.
func damaged(t *testing.T, file []byte) bool {
	path := filepath.Join(t.TempDir(), "raft.db")
	if err := os.WriteFile(path, file, 0o600); err != nil {
		t.Fatal(err)
	}
	if err := PrepareBolt(path, true); err != nil {
		if !errors.As(err, new(*DamageError)) || !strings.Contains(err.Error(), path) {
			t.Fatal(err)
		}
		return true
	}
	return Guard(path, func() error {
		db, err := bolt.Open(path, 0o600, BoltOptions())
		if err != nil {
			return err
		}
		return db.Close()
	}) != nil
}

func TestAZeroedPageIsDamage(t *testing.T) {
	good, size := twoLevels(t), os.Getpagesize()
	for at := 2 * size; at < len(good); at += size {
		file := bytes.Clone(good)
		inUse := bytes.Contains(file[at:at+size], []byte("key0"))
		if clear(file[at : at+size]); !damaged(t, file) && inUse {
			t.Errorf("page %d went unnoticed", at/size)
		}
	}
}

func FuzzPrepareBolt(f *testing.F) {
	good := twoLevels(f)
	f.Add(uint(bytes.Index(good, []byte("key010"))+3), byte(8))
	f.Add(uint(4*os.Getpagesize()+12), byte(1))
	f.Fuzz(func(t *testing.T, at uint, flip byte) {
		file := bytes.Clone(good)
		file[at%uint(len(file))] ^= flip
		if damaged(t, file) && flip == 0 {
			t.Fatal("a whole file is refused")
		}
	})
}

func TestAFileGetsItsNameOnlyOnceItIsWhole(t *testing.T) {
	path := filepath.Join(t.TempDir(), "raft.db")
	torn := make([]byte, 3*os.Getpagesize())
	if err := errors.Join(os.WriteFile(path+NextSuffix, torn, 0o600), PrepareBolt(path, false)); err != nil {
		t.Fatal(err)
	}
	if err := PrepareBolt(path, true); err != nil {
		t.Fatalf("bbolt is left to make the file in place: %v", err)
	}
	if _, err := os.Stat(path + NextSuffix); err == nil {
		t.Fatal("the torn file stays")
	}
}

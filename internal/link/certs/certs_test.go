package certs

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/sgtdb/sgt/internal/link"
)

func TestIssueKeepsKeysPrivateAndReplacesNothing(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "certs")
	app := Request{Role: link.ClientRole, Name: "app", Life: time.Hour}
	folder, err := Issue(dir, app)
	if err != nil {
		t.Fatal(err)
	}
	for _, path := range []string{dir, folder, filepath.Join(dir, "ca.key"), filepath.Join(folder, "tls.key")} {
		if info, err := os.Stat(path); err != nil {
			t.Error(err)
		} else if info.Mode().Perm()&0o077 != 0 {
			t.Errorf("%s has the mode %v", path, info.Mode())
		}
	}
	for want, r := range map[string]Request{
		"exists already":      app,
		"must name the hosts": {Role: link.NodeRole, Name: "c1"},
		"without a port":      {Role: link.NodeRole, Name: "c1", Hosts: []string{"db:7400"}},
		"letters, digits":     {Role: link.ClientRole, Name: "../up"},
	} {
		if _, err := Issue(dir, r); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestLoad(t *testing.T) {
	dir := t.TempDir()
	folder, err := Issue(dir, Request{Role: link.ClientRole, Name: "app", Life: time.Hour})
	expired, errExpired := Issue(dir, Request{Role: link.ClientRole, Name: "old", Life: -time.Minute})
	if err := errors.Join(err, errExpired); err != nil {
		t.Fatal(err)
	}
	for _, name := range []string{"ca.crt", "tls.crt", "tls.key"} { // as saved on Windows
		path := filepath.Join(folder, name)
		text, err := os.ReadFile(path)
		text = append([]byte("\ufeff"), bytes.ReplaceAll(text, []byte("\n"), []byte("\r\n"))...)
		if err := errors.Join(err, os.WriteFile(path, text, 0o600)); err != nil {
			t.Fatal(err)
		}
	}
	if _, err := Load(folder); err != nil {
		t.Error(err)
	}
	for want, path := range map[string]string{"expired on": expired, "for one holder": dir} {
		if _, err := Load(path); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

package certs

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/rights"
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
		"name the prefixes":   {Role: link.TenantRole, Name: "shop"},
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

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantMessage(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got %v, want %q", err, want)
	}
}

func checkNode(cfg *tls.Config) error {
	_, err := CheckNode(cfg, "db")
	return err
}

func TestACertificateNeedsEachUsage(t *testing.T) {
	a, err := openOrMakeIssuer(t.TempDir())
	must(t, err)
	defer a.close()
	for want, spoil := range map[string]func(*x509.Certificate){
		"clientAuth":       func(c *x509.Certificate) { c.ExtKeyUsage = []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth} },
		"serverAuth":       func(c *x509.Certificate) { c.ExtKeyUsage = []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth} },
		"digitalSignature": func(c *x509.Certificate) { c.KeyUsage = x509.KeyUsageKeyEncipherment },
		"":                 func(c *x509.Certificate) { c.KeyUsage, c.ExtKeyUsage = 0, nil }, // which allows all
	} {
		template, err := Request{Role: link.NodeRole, Name: "db", Hosts: []string{"db"}, Life: time.Hour}.template()
		must(t, err)
		spoil(template)
		folder := t.TempDir()
		must(t, a.fill(folder, template))
		if _, err := Open(folder, checkNode); want == "" {
			must(t, err)
		} else {
			wantMessage(t, err, "usage "+want)
		}
		if _, err := Load(folder); (err == nil) != (want == "" || want == "serverAuth") {
			t.Errorf("a caller without %q: %v", want, err)
		}
	}
}

func TestANodeExpiresWithItsAuthority(t *testing.T) {
	folder, err := Issue(t.TempDir(), Request{Role: link.NodeRole, Name: "db", Hosts: []string{"db"}, Life: 2 * AuthorityDays * 24 * time.Hour})
	must(t, err)
	cfg, err := Load(folder)
	must(t, err)
	roots, err := readCertificates(filepath.Join(folder, "ca.crt"))
	must(t, err)
	if expires, err := CheckNode(cfg, "db"); err != nil || !expires.At.Equal(roots[0].NotAfter) {
		t.Errorf("it expires at %v and its authority at %v: %v", expires, roots[0].NotAfter, err)
	}
}

func TestUnfitFilesLeaveTheOldOnesInUse(t *testing.T) {
	dir, foreign := t.TempDir(), t.TempDir()
	for _, d := range []string{dir, foreign} {
		_, _, err := IssueCluster(d, []string{"db", "other"}, time.Hour)
		must(t, err)
	}
	read := func(path ...string) string {
		text, err := os.ReadFile(filepath.Join(path...))
		must(t, err)
		return string(text)
	}
	pair := func(path ...string) map[string]string {
		return map[string]string{"tls.crt": read(append(path, "tls.crt")...), "tls.key": read(append(path, "tls.key")...)}
	}
	for want, files := range map[string]map[string]string{
		"does not match":    {"tls.key": read(dir, "other", "tls.key")},
		"any PEM data":      {"tls.crt": read(dir, "db", "tls.crt")[:300]},
		"in the middle":     {"ca.crt": read(dir, "ca.crt") + read(foreign, "ca.crt")[:300]},
		"no certificate":    {"ca.crt": ""},
		"unknown authority": pair(foreign, "db"),
		"not db":            pair(dir, "other"),
		"the role node":     pair(dir, "admin"),
	} {
		folder := t.TempDir()
		must(t, os.CopyFS(folder, os.DirFS(filepath.Join(dir, "db"))))
		f, err := Open(folder, checkNode)
		must(t, err)
		before := f.Current()
		for name, text := range files {
			must(t, os.WriteFile(filepath.Join(folder, name), []byte(text), 0o600))
		}
		_, err = f.Reload()
		if wantMessage(t, err, want); f.Current() != before {
			t.Errorf("files with the fault %q are in use", want)
		}
	}
}

func TestRenewVouchesOnlyForItsOwn(t *testing.T) {
	dir := t.TempDir()
	_, _, err := IssueCluster(dir, []string{"db", "::1"}, -time.Minute)
	must(t, err)
	folders, err := Renew(dir, nil, time.Hour)
	if must(t, err); len(folders) != 4 {
		t.Errorf("renewed %v", folders)
	}
	cfg, err := Load(filepath.Join(dir, "ip---1"))
	must(t, err)
	_, err = CheckNode(cfg, "::1")
	must(t, err)

	foreign, err := Issue(t.TempDir(), Request{Role: link.AdminRole, Name: "guest", Life: time.Hour})
	must(t, errors.Join(err, os.CopyFS(filepath.Join(dir, "guest"), os.DirFS(foreign))))
	_, err = Renew(dir, nil, time.Hour)
	wantMessage(t, err, "another authority")
	_, err = DropOldAuthorities(dir)
	wantMessage(t, err, "guest still has")
}

func TestRenewKeepsATenantsRights(t *testing.T) {
	dir := t.TempDir()
	want := rights.Rights{Tenant: "shop", Read: [][]byte{[]byte("a,b #\xff")}, Write: [][]byte{[]byte("shop/"), {0}}}
	folder, err := Issue(dir, Request{Role: link.TenantRole, Name: "shop", Read: want.Read, Write: want.Write, Life: time.Hour})
	must(t, err)
	_, err = Renew(dir, nil, time.Hour)
	must(t, err)
	cert, err := readHolder(folder)
	must(t, err)
	if got, err := rights.Of(cert); err != nil || !reflect.DeepEqual(got, want) || link.RoleIn(cert.Subject.OrganizationalUnit) != link.TenantRole {
		t.Errorf("%s has %q: %v", cert.Subject, got, err)
	}
}

func FuzzParseCertificates(f *testing.F) {
	cert, _, err := newAuthority()
	if err != nil {
		f.Fatal(err)
	}
	f.Add(encode(cert, cert))
	f.Add(encode(cert, cert)[:800])
	f.Fuzz(func(t *testing.T, text []byte) {
		found, err := parseCertificates("ca.crt", text)
		if err != nil {
			return
		}
		if again, err := parseCertificates("ca.crt", encode(found...)); err != nil || len(again) != len(found) {
			t.Errorf("%d certificates became %d: %v", len(found), len(again), err)
		}
	})
}

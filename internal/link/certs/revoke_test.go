package certs

import (
	"bytes"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/sgtdb/sgt/internal/link"
)

// office is an authority's folder with the node db, whose files are in use.
type office struct {
	*testing.T
	dir  string
	node *Folder
}

func newOffice(t *testing.T, dir string) *office {
	_, _, err := IssueCluster(dir, []string{"db"}, time.Hour)
	must(t, err)
	node, err := Open(filepath.Join(dir, "db"), checkNode)
	must(t, err)
	return &office{t, dir, node}
}

func (o *office) holder(name string) *x509.Certificate {
	cert, err := readHolder(filepath.Join(o.dir, name))
	must(o.T, err)
	return cert
}

func (o *office) read(path string) []byte {
	data, err := os.ReadFile(filepath.Join(o.dir, path))
	must(o.T, err)
	return data
}

func (o *office) write(path string, data []byte) {
	must(o.T, os.WriteFile(filepath.Join(o.dir, path), data, 0o600))
}

func (o *office) revoke(name string) (folders []string) {
	folders, warnings, err := Revoke(o.dir, []string{name})
	if must(o.T, err); len(warnings) > 0 {
		o.Error(warnings)
	}
	return folders
}

func (o *office) change(_ []string, err error) {
	o.Helper()
	must(o.T, err)
}

// refuses reports whether the node takes a certificate, followed by its intermediates, as revoked.
func (o *office) refuses(presented ...*x509.Certificate) bool {
	o.Helper()
	_, _ = o.node.Reload() // some tests spoil the certificate
	options := x509.VerifyOptions{Roots: o.node.Current().RootCAs, Intermediates: x509.NewCertPool(), KeyUsages: []x509.ExtKeyUsage{x509.ExtKeyUsageAny}}
	for _, cert := range presented[1:] {
		options.Intermediates.AddCert(cert)
	}
	chains, err := presented[0].Verify(options)
	must(o.T, err)
	return o.node.CheckRevoked(chains) != nil
}

func TestRevocationOutlastsRenewalsAndANewAuthority(t *testing.T) {
	o := newOffice(t, t.TempDir())
	all := []*x509.Certificate{o.holder("client")}
	o.change(Renew(o.dir, nil, time.Hour))
	all = append(all, o.holder("client"))
	o.change(AddAuthority(o.dir))
	o.change(Renew(o.dir, []string{"client"}, time.Hour))
	all = append(all, o.holder("client"))

	if folders := o.revoke("client"); !slices.Equal(folders, []string{filepath.Join(o.dir, "db")}) {
		t.Errorf("the list went to %v", folders)
	}
	for i, cert := range all {
		if !o.refuses(cert) {
			t.Errorf("certificate %d is let in", i)
		}
	}
	_, err := Renew(o.dir, []string{"client"}, time.Hour)
	wantMessage(t, err, "is revoked")
	for _, step := range []func(string) ([]string, error){DropOldAuthorities, AddAuthority} {
		o.change(Renew(o.dir, nil, time.Hour))
		o.change(step(o.dir))
		if !o.refuses(o.holder("client")) || o.refuses(o.holder("admin")) || o.node.Revocations().Warning != "" {
			t.Errorf("the wrong holders are let in; the warning is %q", o.node.Revocations().Warning)
		}
	}
	o.change(Renew(o.dir, nil, time.Hour))
	o.change(DropOldAuthorities(o.dir))
	o.change(Renew(o.dir, nil, time.Hour))
}

func TestARevokedNameCanBeGivenOutAgainAtOnce(t *testing.T) {
	o := newOffice(t, t.TempDir())
	old := o.holder("client")
	o.revoke("client")
	must(t, os.Rename(filepath.Join(o.dir, "client"), filepath.Join(o.dir, "aside")))
	_, _, err := Revoke(o.dir, []string{"client"})
	wantMessage(t, err, "no holder")
	_, err = Issue(o.dir, Request{Role: link.ClientRole, Name: "client", Life: time.Hour})
	must(t, err)
	o.revoke("aside")
	if !o.refuses(old) || o.refuses(o.holder("client")) {
		t.Error("only the old certificate is to be refused")
	}
	if o.revoke("client"); !o.refuses(o.holder("client")) {
		t.Error("the second revocation has no effect")
	}
}

func TestASuccessorOfTheSameAgeOutlastsTheRevocationOfTheOldFolder(t *testing.T) {
	o := newOffice(t, t.TempDir())
	must(t, os.Rename(filepath.Join(o.dir, "client"), filepath.Join(o.dir, "old")))
	_, err := Issue(o.dir, Request{Role: link.ClientRole, Name: "client", Life: time.Hour})
	must(t, err)
	o.change(Renew(o.dir, []string{"client", "old"}, time.Hour))
	if _, warnings, err := Revoke(o.dir, []string{"old"}); err != nil || len(warnings) != 1 {
		t.Errorf("got %q, %v", warnings, err)
	}
	if !o.refuses(o.holder("old")) || o.refuses(o.holder("client")) {
		t.Error("only the old certificate is to be refused")
	}
}

func TestRevocationsAtOnceAllCount(t *testing.T) {
	o := newOffice(t, t.TempDir())
	var wg sync.WaitGroup
	names := []string{"client", "admin", "db"}
	for _, name := range names {
		wg.Go(func() {
			if _, _, err := Revoke(o.dir, []string{name}); err != nil {
				t.Error(err)
			}
		})
	}
	wg.Wait()
	for _, name := range names {
		if !o.refuses(o.holder(name)) {
			t.Errorf("%s is let in", name)
		}
	}
}

func TestAnOldAuthorityWithoutItsKeyIsAWarning(t *testing.T) {
	o := newOffice(t, t.TempDir())
	o.change(AddAuthority(o.dir))
	o.change(Renew(o.dir, []string{"client"}, time.Hour))
	keys, err := filepath.Glob(filepath.Join(o.dir, "*"+oldKeyEnding))
	must(t, err)
	must(t, os.Remove(keys[0]))
	if _, warnings, err := Revoke(o.dir, []string{"client"}); err != nil || len(warnings) != 1 {
		t.Errorf("got %q, %v", warnings, err)
	}
	_, _, err = Revoke(o.dir, []string{"admin"})
	wantMessage(t, err, "only that authority can revoke it")
}

func TestAnAuthorityOfAnEarlierReleaseCanRevoke(t *testing.T) {
	dir := t.TempDir()
	cert, key, err := create(&x509.Certificate{NotAfter: time.Now().Add(time.Hour), KeyUsage: x509.KeyUsageCertSign, IsCA: true}, nil)
	must(t, err)
	must(t, writeNew(filepath.Join(dir, "ca.crt"), encode(cert)))
	must(t, writeNew(filepath.Join(dir, "ca.key"), key))
	o := newOffice(t, dir)
	if o.revoke("client"); !o.refuses(o.holder("client")) {
		t.Error("it is let in")
	}
}

func TestAnUnfitListLetsNobodyBackIn(t *testing.T) {
	o, foreign := newOffice(t, t.TempDir()), newOffice(t, t.TempDir())
	foreign.revoke("admin")
	o.change(AddAuthority(o.dir))
	o.revoke("admin")
	outdated := o.read("ca.crl")
	o.revoke("client")
	good := o.read("ca.crl")
	first, second := pem.Decode(good)
	forged := bytes.Clone(first.Bytes)
	forged[len(forged)-1]++

	_, err := o.node.Reload()
	must(t, err)
	o.write("db/tls.key", nil) // which must not hold up the list
	for _, c := range []struct {
		text    []byte
		warning string
	}{
		{good[:len(good)-40], "middle of a list"},
		{first.Bytes[:200], "middle of a list"},
		{good[:len(good)-len(second)], "lacks the latest list"},
		{outdated, "lacks the latest list"},
		{foreign.read("ca.crl"), "lacks the latest list"},
		{slices.Concat(good, foreign.read("ca.crl")), "not in ca.crt"},
		{forged, "signature"},
		{o.read("ca.crt"), "no revocation list"},
		{[]byte{}, "is empty"},
		{nil, "lacks the latest list"},
	} {
		o.write("db/ca.crl", good)
		if !o.refuses(o.holder("client")) || o.node.Revocations().Warning != "" {
			t.Fatalf("before %q: %q", c.warning, o.node.Revocations().Warning)
		}
		if o.write("db/ca.crl", c.text); c.text == nil {
			must(t, os.Remove(filepath.Join(o.dir, "db", "ca.crl")))
		}
		if !o.refuses(o.holder("client")) || o.refuses(o.holder("db")) {
			t.Errorf("%q changes who is let in", c.warning)
		}
		wantMessage(t, fmt.Errorf("%s", o.node.Revocations().Warning), c.warning)
	}
	o.write("admin/ca.crl", forged)
	_, err = Load(filepath.Join(o.dir, "admin"))
	wantMessage(t, err, "signature")
}

func (o *office) shell(script string) {
	o.Helper()
	if _, err := exec.LookPath("openssl"); err != nil && os.Getenv("CI") == "" {
		o.Skip("openssl is not installed")
	}
	cmd := exec.Command("sh", "-ec", script)
	cmd.Dir = o.dir
	if out, err := cmd.CombinedOutput(); err != nil {
		o.Fatalf("%v: %s", err, out)
	}
}

func TestOpenSSLReadsOurLists(t *testing.T) {
	o := newOffice(t, t.TempDir())
	o.revoke("client")
	o.shell(`check="openssl verify -crl_check -CAfile ca.crt -CRLfile ca.crl"
		$check admin/tls.crt
		$check client/tls.crt 2>&1 | grep "certificate revoked"`)
}

func TestARenewedCertificateFromOpenSSLIsRevokedToo(t *testing.T) {
	o := newOffice(t, t.TempDir())
	o.shell(`openssl req -x509 -CA ca.crt -CAkey ca.key -key client/tls.key -subj /OU=client/CN=client -out client/tls.crt`)
	first := o.holder("client") // which, unlike ours, is not valid from an hour ago
	o.change(Renew(o.dir, nil, time.Hour))
	if o.revoke("client"); !o.refuses(first) {
		t.Error("it is let in")
	}
}

func TestListsOfAnotherAuthority(t *testing.T) {
	o := newOffice(t, t.TempDir())
	o.shell(`make="openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
		$make -subj /O=Firm/CN=root -keyout root.key -out root.crt
		$make -subj /O=Firm/CN=middle -keyout middle.key -out middle.crt -CA root.crt -CAkey root.key -set_serial 2
		for serial in 1 2; do
			$make -subj /OU=client/CN=app -keyout app.key -out app$serial.crt -CA middle.crt -CAkey middle.key -set_serial $serial
		done
		cat root.crt >>db/ca.crt
		list() {
			printf '[ca]\ndefault_ca=d\n[d]\ndatabase=%s.index\ndefault_md=sha256\ndefault_crl_days=1\n' $1 >conf
			touch $1.index
			openssl ca -config conf -cert $1.crt -keyfile $1.key -revoke $2.crt
			openssl ca -config conf -cert $1.crt -keyfile $1.key -gencrl | openssl crl -outform $3 $4 -out $1.crl
		}
		list middle app1 DER
		list root middle PEM -text`)
	chain := func(name string) []*x509.Certificate {
		certs, err := parseCertificates(name, append(o.read(name), o.read("middle.crt")...))
		must(t, err)
		return certs
	}
	o.write("db/ca.crl", o.read("middle.crl"))
	if !o.refuses(chain("app1.crt")...) || o.refuses(chain("app2.crt")...) {
		t.Error("the intermediate's list is to refuse only the first certificate")
	}
	if o.write("db/ca.crl", o.read("root.crl")); !o.refuses(chain("app2.crt")...) {
		t.Error("a revoked intermediate still counts")
	}
}

func TestAnEncryptedKeyIsNamedAsSuch(t *testing.T) {
	o := newOffice(t, t.TempDir())
	o.shell(`openssl pkey -in ca.key -aes256 -passout pass:secret -out client/tls.key
		openssl ec -in ca.key -aes256 -passout pass:secret -out admin/tls.key
		cp client/tls.key ca.key`)
	for _, name := range []string{"client", "admin"} {
		_, err := Load(filepath.Join(o.dir, name))
		wantMessage(t, err, "tls.key is encrypted")
	}
	_, err := Renew(o.dir, nil, time.Hour)
	wantMessage(t, err, "ca.key is encrypted")
}

func TestTheNoticeOfAnExpiryGoesByTheLifetime(t *testing.T) {
	const day = 24 * time.Hour
	now := time.Now()
	valid := func(from, to time.Duration) *x509.Certificate {
		return &x509.Certificate{NotBefore: now.Add(from), NotAfter: now.Add(to)}
	}
	for _, c := range []struct {
		own, authority    *x509.Certificate
		at, due, warnFrom time.Duration
	}{
		{valid(0, day), valid(0, 9000*day), day, day, 18 * time.Hour},
		{valid(0, 365*day), valid(0, 9000*day), 365 * day, 365 * day, 335 * day},
		{valid(0, day), valid(-9000*day, 10*day), day, 10 * day, -20 * day},
	} {
		want := Expiry{now.Add(c.at), now.Add(c.due), now.Add(c.warnFrom)}
		if got := expiryOf([]*x509.Certificate{c.own, c.authority}); got != want {
			t.Errorf("got %v, want %v", got, want)
		}
	}
}

func FuzzParseLists(f *testing.F) {
	cert, key, err := newAuthority()
	if err != nil {
		f.Fatal(err)
	}
	signer, _ := pairOf([]*x509.Certificate{cert}, key)
	lists, err := entries{"1f": time.Now()}.sign(signer, time.Now())
	if err != nil {
		f.Fatal(err)
	}
	f.Add(lists[0].der)
	f.Add(encodeLists(append(lists, lists...)))
	f.Fuzz(func(t *testing.T, data []byte) {
		found, err := parseLists(data, []*x509.Certificate{cert})
		if err != nil {
			return
		}
		if again, err := parseLists(encodeLists(found), nil); err != nil || len(again) != len(found) {
			t.Errorf("%d lists became %d: %v", len(found), len(again), err)
		}
	})
}

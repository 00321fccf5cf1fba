package certs

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/sgtdb/sgt/internal/disk"
)

// AuthorityDays is how long a new authority lasts.
const AuthorityDays = 20 * 365

const (
	// clockSlack is how long before its making a certificate is valid, since clocks differ.
	clockSlack   = time.Hour
	oldKeyEnding = ".old.key"
)

// issuer is an authority's folder.
type issuer struct {
	dir     string
	lock    *os.File
	bundle  []*x509.Certificate // all that holders trust
	signer  tls.Certificate     // the one that ca.key belongs to
	signers []tls.Certificate   // that one, and the older ones whose keys are still there
	lists   []*list             // in ca.crl
	revoked entries             // by any of signers
}

func (a *issuer) path(ending string) string { return filepath.Join(a.dir, authority+ending) }

// openIssuer also opens one that has expired, which can still be replaced. Until it is
// closed, other commands wait, or one could drop what another has just revoked.
func openIssuer(dir string) (a *issuer, err error) {
	a = &issuer{dir: dir}
	if !exists(a.path(".key")) {
		return nil, fmt.Errorf("%s has no %s.key; name the authority's folder with --dir", dir, authority)
	}
	if a.lock, err = os.Open(dir); err != nil {
		return nil, err
	}
	_ = syscall.Flock(int(a.lock.Fd()), syscall.LOCK_EX) // some network file systems cannot lock a folder
	if err = a.readSigners(); err == nil {
		err = a.readRevoked()
	}
	if err != nil {
		a.close()
		return nil, err
	}
	return a, nil
}

func (a *issuer) close() { a.lock.Close() }

func (a *issuer) readSigners() error {
	key, err := readKey(a.path(".key"))
	if err != nil {
		return err
	}
	if a.bundle, err = readCertificates(a.path(".crt")); err != nil {
		return err
	}
	if a.signer, err = pairOf(a.bundle, key); err != nil {
		return fmt.Errorf("%s and its key: %w", a.path(".crt"), err)
	}
	a.signers = []tls.Certificate{a.signer}
	files, err := os.ReadDir(a.dir)
	for _, file := range files {
		if strings.HasSuffix(file.Name(), oldKeyEnding) {
			key, _ := readKey(filepath.Join(a.dir, file.Name())) // Revoke warns of an authority without one
			if old, err := pairOf(a.bundle, key); err == nil {
				a.signers = append(a.signers, old)
			}
		}
	}
	return err
}

// pairOf finds the certificate that key belongs to.
func pairOf(bundle []*x509.Certificate, key []byte) (pair tls.Certificate, err error) {
	for _, cert := range bundle {
		if pair, err = tls.X509KeyPair(encode(cert), key); err == nil {
			break
		}
	}
	return pair, err
}

// openOrMakeIssuer makes the authority if dir has none.
func openOrMakeIssuer(dir string) (*issuer, error) {
	a := &issuer{dir: dir}
	if exists(a.path(".crt")) || exists(a.path(".key")) {
		return openIssuer(dir)
	}
	cert, key, err := newAuthority()
	if err != nil {
		return nil, err
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	if err := writeNew(a.path(".key"), key); err != nil {
		return nil, err
	}
	if err := writeNew(a.path(".crt"), encode(cert)); err != nil {
		return nil, err
	}
	return openIssuer(dir)
}

// AddAuthority makes a new authority, which signs from now on, and has each holder
// in dir trust it beside the old ones. It returns the holders' folders.
func AddAuthority(dir string) (folders []string, err error) {
	a, err := openIssuer(dir)
	if err != nil {
		return nil, err
	}
	defer a.close()
	cert, key, err := newAuthority()
	if err != nil {
		return nil, err
	}
	oldKey, err := os.ReadFile(a.path(".key"))
	if err != nil {
		return nil, err
	}
	if err := disk.WriteFile(a.path(fmt.Sprintf("-%x%s", a.signer.Leaf.SerialNumber, oldKeyEnding)), oldKey); err != nil {
		return nil, err
	}
	// The key comes last, so that the old authority still signs if this is cut short.
	if folders, err = a.trust(slices.Insert(a.bundle, 0, cert)); err != nil {
		return nil, err
	}
	signer, err := tls.X509KeyPair(encode(cert), key)
	if err != nil {
		return nil, err
	}
	a.signers = append(a.signers, signer)
	if err := a.publish(folders); err != nil {
		return nil, err
	}
	return folders, disk.WriteFile(a.path(".key"), key)
}

// DropOldAuthorities has each holder in dir trust only the authority that signs
// now. It refuses while one of them has an older authority's certificate.
func DropOldAuthorities(dir string) (folders []string, err error) {
	a, err := openIssuer(dir)
	if err != nil {
		return nil, err
	}
	defer a.close()
	if folders, err = a.holders(); err != nil {
		return nil, err
	}
	for _, folder := range slices.DeleteFunc(folders, a.isRevoked) {
		own, err := readHolder(folder)
		if err != nil {
			return nil, err
		}
		if own.CheckSignatureFrom(a.signer.Leaf) != nil {
			return nil, fmt.Errorf("%s still has a certificate of an old authority; run \"sgt certs renew\", or delete the folder to shut its holder out", folder)
		}
	}
	if folders, err = a.trust([]*x509.Certificate{a.signer.Leaf}); err != nil {
		return nil, err
	}
	a.signers, a.lists = a.signers[:1], slices.DeleteFunc(a.lists, func(l *list) bool { return !l.signedBy(a.signer.Leaf) })
	return folders, a.publish(folders)
}

// trust makes bundle the ca.crt of the authority and of all holders.
func (a *issuer) trust(bundle []*x509.Certificate) (folders []string, err error) {
	if folders, err = a.holders(); err != nil {
		return nil, err
	}
	for _, folder := range append([]string{a.dir}, folders...) {
		if err := disk.WriteFile(filepath.Join(folder, authority+".crt"), encode(bundle...)); err != nil {
			return nil, err
		}
	}
	return folders, nil
}

func (a *issuer) holders() (folders []string, err error) {
	entries, err := os.ReadDir(a.dir)
	for _, entry := range entries {
		if folder := filepath.Join(a.dir, entry.Name()); exists(filepath.Join(folder, holder+".crt")) {
			folders = append(folders, folder)
		}
	}
	return folders, err
}

func newAuthority() (cert *x509.Certificate, key []byte, err error) {
	return create(&x509.Certificate{
		Subject:   pkix.Name{CommonName: "sgt authority " + rand.Text()[:8]},
		NotBefore: time.Now().Add(-clockSlack), NotAfter: time.Now().Add(AuthorityDays * 24 * time.Hour),
		KeyUsage: x509.KeyUsageCertSign | x509.KeyUsageCRLSign, IsCA: true, MaxPathLenZero: true,
	}, nil)
}

// create makes a key, in PEM form, and its certificate, signed by ca or else by itself.
func create(template *x509.Certificate, ca *tls.Certificate) (cert *x509.Certificate, key []byte, err error) {
	private, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, nil, err
	}
	if ca == nil {
		ca = &tls.Certificate{Leaf: template, PrivateKey: private}
	}
	template.BasicConstraintsValid = true
	signed, err := x509.CreateCertificate(rand.Reader, template, ca.Leaf, private.Public(), ca.PrivateKey)
	if err != nil {
		return nil, nil, err
	}
	secret, err := x509.MarshalPKCS8PrivateKey(private)
	if err != nil {
		return nil, nil, err
	}
	cert, err = x509.ParseCertificate(signed)
	return cert, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: secret}), err
}

func encode(certs ...*x509.Certificate) (text []byte) {
	for _, cert := range certs {
		text = append(text, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert.Raw})...)
	}
	return text
}

func writeNew(path string, data []byte) error {
	f, err := os.OpenFile(path, os.O_CREATE|os.O_EXCL|os.O_WRONLY, 0o600)
	if err != nil {
		return err
	}
	_, err = f.Write(data)
	return errors.Join(err, f.Sync(), f.Close())
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, syscall.ENOTDIR)
}

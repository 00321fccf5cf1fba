// Package certs makes and loads the certificates of a cluster.
//
// An authority's folder holds ca.crt and ca.key, and one folder for each holder
// with all that the holder needs: ca.crt, tls.crt and tls.key.
package certs

import (
	"cmp"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"time"

	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/text"
	"github.com/sgtdb/sgt/internal/wire"
)

// AuthorityDays is how long a new authority lasts.
const AuthorityDays = 20 * 365

const (
	authority    = "ca"
	holder       = "tls"
	maxFileBytes = 1 << 20
)

// Request describes a certificate.
type Request struct {
	Role  link.Role
	Name  string
	Hosts []string // at which a node is reached
	Life  time.Duration
}

// Issue makes the holder's folder in dir, and the authority if dir has none. It
// never replaces a file.
func Issue(dir string, r Request) (folder string, err error) {
	template, err := r.template()
	if err != nil {
		return "", err
	}
	ca, err := openAuthority(dir)
	if err != nil {
		return "", err
	}
	folder = filepath.Join(dir, r.Name)
	if err := os.Mkdir(folder, 0o700); errors.Is(err, fs.ErrExist) {
		return "", fmt.Errorf("%s exists already; to renew the certificate, move it aside first", folder)
	} else if err != nil {
		return "", err
	}
	return folder, errors.Join(create(folder, holder, template, &ca), writePEM(filepath.Join(folder, authority+".crt"), "CERTIFICATE", ca.Certificate[0]))
}

func (r Request) template() (*x509.Certificate, error) {
	t := &x509.Certificate{
		Subject:  pkix.Name{CommonName: r.Name, OrganizationalUnit: []string{string(r.Role)}},
		NotAfter: time.Now().Add(r.Life), KeyUsage: x509.KeyUsageDigitalSignature, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth},
	}
	switch {
	case r.Role != link.NodeRole && len(r.Hosts) > 0:
		return nil, errors.New("only a node's certificate names hosts")
	case r.Role == link.NodeRole && len(r.Hosts) == 0:
		return nil, errors.New("a node's certificate must name the hosts at which the node is reached; give them with --host")
	case r.Role == link.NodeRole:
		t.ExtKeyUsage = append(t.ExtKeyUsage, x509.ExtKeyUsageServerAuth)
	}
	for _, host := range r.Hosts {
		if ip := net.ParseIP(host); ip != nil {
			t.IPAddresses = append(t.IPAddresses, ip)
		} else if hostPattern.MatchString(host) {
			t.DNSNames = append(t.DNSNames, host)
		} else {
			return nil, fmt.Errorf("host %q: give a name or an IP address, without a port", host)
		}
	}
	return t, wire.CheckName(r.Name)
}

var hostPattern = regexp.MustCompile(`^(\*\.)?[\w-]+(\.[\w-]+)*$`)

func openAuthority(dir string) (tls.Certificate, error) {
	if _, err := os.Stat(filepath.Join(dir, authority+".crt")); errors.Is(err, fs.ErrNotExist) {
		if err := os.MkdirAll(dir, 0o700); err != nil {
			return tls.Certificate{}, err
		}
		if err := create(dir, authority, &x509.Certificate{
			Subject:  pkix.Name{CommonName: "sgt authority " + rand.Text()[:8]},
			NotAfter: time.Now().Add(AuthorityDays * 24 * time.Hour), KeyUsage: x509.KeyUsageCertSign, IsCA: true, MaxPathLenZero: true,
		}, nil); err != nil {
			return tls.Certificate{}, err
		}
	}
	return loadPair(dir, authority)
}

// create writes a new key and its certificate, signed by ca or else by itself.
func create(dir, base string, template *x509.Certificate, ca *tls.Certificate) error {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return err
	}
	if ca == nil {
		ca = &tls.Certificate{Leaf: template, PrivateKey: key}
	}
	template.NotBefore, template.BasicConstraintsValid = time.Now().Add(-time.Hour), true // clocks differ
	cert, err := x509.CreateCertificate(rand.Reader, template, ca.Leaf, key.Public(), ca.PrivateKey)
	if err != nil {
		return err
	}
	secret, err := x509.MarshalPKCS8PrivateKey(key)
	if err == nil {
		err = writePEM(filepath.Join(dir, base+".key"), "PRIVATE KEY", secret)
	}
	if err != nil {
		return err
	}
	return writePEM(filepath.Join(dir, base+".crt"), "CERTIFICATE", cert)
}

func writePEM(path, kind string, der []byte) error {
	f, err := os.OpenFile(path, os.O_CREATE|os.O_EXCL|os.O_WRONLY, 0o600)
	if err != nil {
		return err
	}
	return errors.Join(pem.Encode(f, &pem.Block{Type: kind, Bytes: der}), f.Sync(), f.Close())
}

// Load reads a holder's folder. For "" it returns nil, which means no TLS.
func Load(folder string) (*tls.Config, error) {
	if folder == "" {
		return nil, nil
	}
	cert, err := loadPair(folder, holder)
	if err != nil {
		return nil, fmt.Errorf("%w; name a folder that \"sgt certs\" made for one holder", err)
	}
	path := filepath.Join(folder, authority+".crt")
	text, err := readText(path)
	if err != nil {
		return nil, err
	}
	cfg := &tls.Config{Certificates: []tls.Certificate{cert}, RootCAs: x509.NewCertPool()}
	if !cfg.RootCAs.AppendCertsFromPEM(text) {
		return nil, fmt.Errorf("%s has no certificate in PEM form", path)
	}
	return cfg, nil
}

func loadPair(dir, base string) (tls.Certificate, error) {
	path := filepath.Join(dir, base)
	cert, certErr := readText(path + ".crt")
	key, keyErr := readText(path + ".key")
	if err := cmp.Or(certErr, keyErr); err != nil {
		return tls.Certificate{}, err
	}
	pair, err := tls.X509KeyPair(cert, key)
	if err != nil {
		return pair, fmt.Errorf("%s.crt and its key: %w", path, err)
	}
	if time.Now().After(pair.Leaf.NotAfter) {
		return pair, fmt.Errorf("%s.crt expired on %s", path, pair.Leaf.NotAfter.Format(time.DateOnly))
	}
	return pair, nil
}

// readText also takes a file that was pasted and saved on another system.
func readText(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	text, err := io.ReadAll(text.NewReader(io.LimitReader(f, maxFileBytes)))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return text, nil
}

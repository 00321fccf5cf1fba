package certs

import (
	"bytes"
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/text"
)

// maxFileBytes fits a list of some 80,000 revoked certificates.
const maxFileBytes = 4 << 20

// Load reads a holder's folder, and again for each new connection. While the files
// are unfit, the last good ones stay in use. For "" it returns nil, which means no TLS.
func Load(folder string) (*tls.Config, error) {
	if folder == "" {
		return nil, nil
	}
	f, err := Open(folder, checkCaller)
	if err != nil {
		return nil, err
	}
	return link.Renewable(func() *tls.Config {
		_, _ = f.Reload() // if the old certificate will not do either, the node says so
		return f.Current()
	}, f.CheckRevoked), nil
}

// Folder is a holder's folder, whose files may be replaced while they are in use.
type Folder struct {
	path        string
	check       func(*tls.Config) error
	current     atomic.Pointer[tls.Config]
	revocations atomic.Pointer[Revocations]

	mu     sync.Mutex
	used   files               // of which current was made
	known  []*x509.Certificate // the authorities among those
	judged *listSource         // the last, good or bad; nil if the file could not be read
}

// files are the texts in a holder's folder.
type files struct{ cert, key, authorities string }

// listSource is the text of ca.crl, and the files with its signers.
type listSource struct {
	text    string
	signers files
}

// Open reads a holder's folder. check judges its contents, now and at each change.
func Open(path string, check func(*tls.Config) error) (*Folder, error) {
	f := &Folder{path: path, check: check}
	if _, err := f.reloadCertificates(); err != nil {
		return nil, err
	}
	f.revocations.Store(new(Revocations))
	if _, err := f.reloadLists(); err != nil {
		return nil, err
	}
	return f, nil
}

// Current returns the last good contents. It does not touch the disk.
func (f *Folder) Current() *tls.Config { return f.current.Load() }

// Revocations returns the last good lists. It does not touch the disk.
func (f *Folder) Revocations() *Revocations { return f.revocations.Load() }

// CheckRevoked is Check of the latest Revocations.
func (f *Folder) CheckRevoked(chains [][]*x509.Certificate) error {
	return f.Revocations().Check(chains)
}

// Reload takes up the files that have changed. After an error, Current is as before.
// Unfit certificates do not hold up a new revocation list, nor the other way round.
func (f *Folder) Reload() (changed bool, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	renewed, err := f.reloadCertificates()
	listed, listErr := f.reloadLists()
	if listErr != nil {
		f.revocations.Store(&Revocations{lists: f.Revocations().lists, Warning: "it keeps its last good revocation list: " + listErr.Error()})
	}
	return renewed || listed, err
}

func (f *Folder) reloadLists() (changed bool, err error) {
	path := filepath.Join(f.path, listFile)
	text, err := readLists(path)
	if err != nil {
		f.judged = nil
		return false, err
	}
	found := listSource{text, f.used}
	if f.judged != nil && *f.judged == found {
		return false, nil
	}
	f.judged = &found
	next, err := f.Revocations().next(path, text, f.known)
	if err != nil {
		return false, err
	}
	f.revocations.Store(next)
	return true, nil
}

func (f *Folder) reloadCertificates() (changed bool, err error) {
	base, bundle := filepath.Join(f.path, holder), filepath.Join(f.path, authority+".crt")
	cert, certErr := readText(base + ".crt")
	key, keyErr := readKey(base + ".key")
	authorities, bundleErr := readText(bundle)
	if err := cmp.Or(certErr, keyErr, bundleErr); errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR) {
		return false, fmt.Errorf("%w; name a folder that \"sgt certs\" made for one holder", err)
	} else if err != nil {
		return false, err
	}
	found := files{string(cert), string(key), string(authorities)}
	if found == f.used && f.Current() != nil {
		return false, nil
	}
	pair, err := tls.X509KeyPair(cert, key)
	if err != nil {
		return false, fmt.Errorf("%s.crt and its key: %w", base, err)
	}
	if err := checkExpiry(base+".crt", pair.Leaf); err != nil {
		return false, err
	}
	roots, err := parseCertificates(bundle, authorities)
	if err != nil {
		return false, err
	}
	cfg := &tls.Config{Certificates: []tls.Certificate{pair}, RootCAs: x509.NewCertPool()}
	for _, root := range roots {
		cfg.RootCAs.AddCert(root)
	}
	if err := f.check(cfg); err != nil {
		return false, fmt.Errorf("%s.crt: %w", base, err)
	}
	intermediates, _ := x509.ParseCertificates(slices.Concat(pair.Certificate[1:]...)) // none if one is unfit
	f.used, f.known = found, append(roots, intermediates...)
	f.current.Store(cfg)
	return true, nil
}

func checkExpiry(path string, cert *x509.Certificate) error {
	if time.Now().After(cert.NotAfter) {
		return fmt.Errorf("%s expired on %s", path, cert.NotAfter.Format(time.DateOnly))
	}
	return nil
}

// parseCertificates refuses a file that stops inside a certificate, as it does while
// it is being copied. Like crypto/x509, it passes over blocks that it cannot use.
func parseCertificates(path string, text []byte) (certs []*x509.Certificate, err error) {
	block, rest := pem.Decode(text)
	for ; block != nil; block, rest = pem.Decode(rest) {
		if cert, err := x509.ParseCertificate(block.Bytes); err == nil {
			certs = append(certs, cert)
		}
	}
	switch {
	case bytes.Contains(rest, []byte("-----BEGIN")):
		return nil, fmt.Errorf("%s ends in the middle of a certificate", path)
	case len(certs) == 0:
		return nil, fmt.Errorf("%s has no certificate in PEM form", path)
	}
	return certs, nil
}

func readCertificates(path string) ([]*x509.Certificate, error) {
	text, err := readText(path)
	if err != nil {
		return nil, err
	}
	return parseCertificates(path, text)
}

func readKey(path string) ([]byte, error) {
	key, err := readText(path)
	if bytes.Contains(key, []byte("BEGIN ENCRYPTED PRIVATE KEY")) || bytes.Contains(key, []byte("Proc-Type: 4,ENCRYPTED")) {
		return nil, fmt.Errorf("%s is encrypted, and sgt cannot ask for a passphrase; write it without one with \"openssl pkey -in FILE -out NEW\"", path)
	}
	return key, err
}

// readText also takes a file that was pasted and saved on another system.
func readText(path string) ([]byte, error) {
	data, err := readFile(path)
	if err != nil {
		return nil, err
	}
	if data, err = plainText(data); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return data, nil
}

// padding comes from an indented paste, as into YAML.
var padding = regexp.MustCompile(`(?m)^[ \t]+`)

func plainText(data []byte) ([]byte, error) {
	data, err := io.ReadAll(text.NewReader(bytes.NewReader(data)))
	return padding.ReplaceAll(data, nil), err
}

func readFile(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, maxFileBytes+1))
	if len(data) > maxFileBytes {
		return nil, fmt.Errorf("%s is larger than the limit of %d MiB", path, maxFileBytes>>20)
	}
	return data, err
}

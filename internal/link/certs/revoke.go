package certs

import (
	"crypto"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"math/big"
	"path/filepath"
	"slices"
	"time"

	"github.com/sgtdb/sgt/internal/disk"
	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/wire"
)

// Revoke puts the named holders in dir on the revocation list, with all their earlier
// certificates. It gives the list to the nodes, and to everybody if a node is on it.
// It returns the folders that got it, and warnings of certificates that may stay valid.
func Revoke(dir string, names []string) (folders, warnings []string, err error) {
	a, err := openIssuer(dir)
	if err != nil {
		return nil, nil, err
	}
	defer a.close()
	nodeRevoked := false
	for _, name := range names {
		cert, err := a.revocable(name)
		if err != nil {
			return nil, nil, err
		}
		if whole := a.revoke(name, cert); !whole {
			warnings = append(warnings, fmt.Sprintf("if %s was ever renewed, its earlier certificates may stay valid until you revoke %q too", name, cert.Subject.CommonName))
		}
		nodeRevoked = nodeRevoked || isNode(cert)
	}
	for _, ca := range a.bundle {
		if !slices.ContainsFunc(a.signers, func(s tls.Certificate) bool { return s.Leaf.Equal(ca) }) {
			warnings = append(warnings, fmt.Sprintf("%s has no key of the authority %q, so what that one signed stays valid until \"sgt certs authority drop-old\"", dir, ca.Subject.CommonName))
		}
	}
	if folders, err = a.holders(); err != nil {
		return nil, nil, err
	}
	folders = slices.DeleteFunc(folders, func(folder string) bool {
		cert, err := readHolder(folder)
		return err == nil && !nodeRevoked && !isNode(cert)
	})
	return folders, warnings, a.publish(folders)
}

func isNode(cert *x509.Certificate) bool {
	return link.RoleIn(cert.Subject.OrganizationalUnit) == link.NodeRole
}

// revocable returns the certificate of the named holder, if a can revoke it.
func (a *issuer) revocable(name string) (*x509.Certificate, error) {
	if err := wire.CheckName(name); err != nil {
		return nil, err
	}
	folder := filepath.Join(a.dir, name)
	cert, err := readHolder(folder)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("there is no holder %s; if its folder was deleted, make a certificate of that name again, and revoke that", folder)
	} else if err != nil {
		return nil, err
	}
	if !slices.ContainsFunc(a.signers, func(s tls.Certificate) bool { return cert.CheckSignatureFrom(s.Leaf) == nil }) {
		return nil, fmt.Errorf("%s has a certificate of an authority whose key is not in %s; only that authority can revoke it", folder, a.dir)
	}
	return cert, nil
}

// revoke adds the holder of cert to a.revoked. If its folder was moved aside, a successor
// of the same name stays valid. It reports false if earlier certificates may stay with that.
func (a *issuer) revoke(folderName string, cert *x509.Certificate) (whole bool) {
	name, until := cert.Subject.CommonName, later(time.Now(), cert.NotBefore)
	a.revoked[cert.SerialNumber.Text(16)] = time.Now()
	if successor, err := readHolder(filepath.Join(a.dir, name)); err == nil && folderName != name {
		until = successor.NotBefore.Add(-time.Second)
	}
	a.revoked[holderSerial(name)] = later(a.revoked[holderSerial(name)], until)
	return !cert.NotBefore.After(a.revoked[holderSerial(name)])
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

// readRevoked fills in a.lists and a.revoked.
func (a *issuer) readRevoked() error {
	path := filepath.Join(a.dir, listFile)
	text, err := readLists(path)
	if err != nil {
		return err
	}
	found, err := new(Revocations).next(path, text, a.bundle)
	if err != nil {
		return err
	}
	a.lists, a.revoked = found.lists, entries{}
	for _, l := range a.lists {
		if slices.ContainsFunc(a.signers, func(s tls.Certificate) bool { return l.signedBy(s.Leaf) }) {
			maps.Copy(a.revoked, l.entries)
		}
	}
	return nil
}

// validFrom returns the start of a new certificate. That must follow a revocation of
// its name, which may have been in this very second; it then waits for the next.
func (a *issuer) validFrom(name string) time.Time {
	start := later(time.Now().Add(-clockSlack), a.revoked[holderSerial(name)].Add(time.Second))
	time.Sleep(min(time.Until(start), time.Second))
	return start
}

// isRevoked reports whether folder is that of a revoked holder.
func (a *issuer) isRevoked(folder string) bool {
	cert, err := readHolder(folder)
	if err != nil {
		return false
	}
	_, found := a.revoked.find(cert)
	return found
}

// publish has each of a.signers sign a.revoked, and writes these lists to the authority's
// folder and to folders. The lists of the bundle's other authorities stay as they are.
func (a *issuer) publish(folders []string) error {
	if len(a.revoked) == 0 {
		return nil
	}
	date := time.Now().Add(-clockSlack)
	for _, l := range a.lists {
		date = later(date, l.date().Add(time.Second)) // by which nodes tell the newer
	}
	for _, signer := range a.signers {
		signed, err := a.revoked.sign(signer, date)
		if err != nil {
			return err
		}
		a.lists = slices.DeleteFunc(a.lists, func(l *list) bool { return l.signedBy(signer.Leaf) })
		a.lists = append(a.lists, signed...)
	}
	for _, folder := range append([]string{a.dir}, folders...) {
		if err := a.writeLists(folder); err != nil {
			return err
		}
	}
	return nil
}

func (a *issuer) writeLists(folder string) error {
	if len(a.lists) == 0 {
		return nil
	}
	return disk.WriteFile(filepath.Join(folder, listFile), encodeLists(a.lists))
}

func (e entries) sign(signer tls.Certificate, date time.Time) ([]*list, error) {
	template := &x509.RevocationList{Number: big.NewInt(date.Unix()), ThisUpdate: date, NextUpdate: later(date, signer.Leaf.NotAfter)}
	for _, serial := range slices.Sorted(maps.Keys(e)) {
		number, _ := new(big.Int).SetString(serial, 16)
		template.RevokedCertificateEntries = append(template.RevokedCertificateEntries, x509.RevocationListEntry{SerialNumber: number, RevocationTime: e[serial]})
	}
	ca := *signer.Leaf
	ca.KeyUsage |= x509.KeyUsageCRLSign // see list
	der, err := x509.CreateRevocationList(rand.Reader, template, &ca, signer.PrivateKey.(crypto.Signer))
	if err != nil {
		return nil, err
	}
	return parseLists(der, []*x509.Certificate{signer.Leaf})
}

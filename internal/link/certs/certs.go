// Package certs makes, revokes and loads the certificates of a cluster.
//
// An authority's folder holds ca.crt and ca.key, and one folder for each holder
// with all that the holder needs: ca.crt, tls.crt and tls.key. While an authority
// is being replaced, ca.crt has both the old and the new one. Once a holder has been
// revoked, there is also ca.crl, with a revocation list of each authority.
package certs

import (
	"crypto/x509"
	"crypto/x509/pkix"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"time"

	"github.com/sgtdb/sgt/internal/disk"
	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/rights"
	"github.com/sgtdb/sgt/internal/wire"
)

const (
	authority = "ca"
	holder    = "tls"
)

// Request describes a certificate.
type Request struct {
	Role  link.Role
	Name  string
	Hosts []string // at which a node is reached
	Life  time.Duration

	Read, Write [][]byte // a tenant's prefixes
}

// Issue makes the holder's folder in dir, and the authority if dir has none. It
// never replaces a file.
func Issue(dir string, r Request) (folder string, err error) {
	template, err := r.template()
	if err != nil {
		return "", err
	}
	a, err := openOrMakeIssuer(dir)
	if err != nil {
		return "", err
	}
	defer a.close()
	if err := a.checkSigner(); err != nil {
		return "", err
	}
	folder = filepath.Join(dir, r.Name)
	if err := os.Mkdir(folder, 0o700); errors.Is(err, fs.ErrExist) {
		return "", fmt.Errorf("%s exists already; renew it with \"sgt certs renew\", or move it aside first", folder)
	} else if err != nil {
		return "", err
	}
	return folder, a.fill(folder, template)
}

// IssueCluster makes all that a cluster on hosts needs and dir lacks: a node's
// certificate named after each host, one named client and one named admin. It
// returns the folders that it made, and those that were there.
func IssueCluster(dir string, hosts []string, life time.Duration) (made, kept []string, err error) {
	var requests []Request
	for _, host := range hosts {
		r := Request{Role: link.NodeRole, Name: link.NameOfHost(host), Hosts: []string{host}, Life: life}
		if _, err := r.template(); err != nil {
			return nil, nil, err
		}
		if r.Name == string(link.ClientRole) || r.Name == string(link.AdminRole) {
			return nil, nil, fmt.Errorf("the folder %s is for the certificate of that role; make this host's with \"sgt certs node\"", r.Name)
		}
		requests = append(requests, r)
	}
	for _, role := range []link.Role{link.ClientRole, link.AdminRole} {
		requests = append(requests, Request{Role: role, Name: string(role), Life: life})
	}
	for _, r := range requests {
		folder := filepath.Join(dir, r.Name)
		if exists(filepath.Join(folder, holder+".crt")) {
			kept = append(kept, folder)
			continue
		}
		if _, err := Issue(dir, r); err != nil {
			return made, kept, err
		}
		made = append(made, folder)
	}
	return made, kept, nil
}

// Renew gives each named holder in dir, or all that are not revoked if none is named,
// a new key and a new certificate for the same role, hosts and rights. It returns their folders.
func Renew(dir string, names []string, life time.Duration) (folders []string, err error) {
	a, err := openIssuer(dir)
	if err != nil {
		return nil, err
	}
	defer a.close()
	for _, name := range names {
		folders = append(folders, filepath.Join(dir, name))
		err = errors.Join(err, wire.CheckName(name))
	}
	if len(names) == 0 {
		folders, err = a.holders()
		folders = slices.DeleteFunc(folders, a.isRevoked)
	}
	if err := errors.Join(err, a.checkSigner()); err != nil {
		return nil, err
	}
	templates := make([]*x509.Certificate, len(folders))
	for i, folder := range folders {
		if templates[i], err = a.successor(folder, life); err != nil {
			return nil, err
		}
	}
	for i, folder := range folders {
		if err := a.fill(folder, templates[i]); err != nil {
			return folders[:i], err
		}
	}
	return folders, nil
}

// successor describes a certificate like that in folder. It vouches for none that
// the authority did not sign, since it takes the role from it.
func (a *issuer) successor(folder string, life time.Duration) (*x509.Certificate, error) {
	old, err := readHolder(folder)
	if err != nil {
		return nil, err
	}
	if _, revoked := a.revoked.find(old); revoked {
		return nil, fmt.Errorf("%s is revoked; to let its holder in again, delete the folder and make a new certificate", folder)
	}
	if !slices.ContainsFunc(a.bundle, func(ca *x509.Certificate) bool { return old.CheckSignatureFrom(ca) == nil }) {
		return nil, fmt.Errorf("%s has a certificate of another authority; move it aside, and make a new one", folder)
	}
	r := Request{Role: link.RoleIn(old.Subject.OrganizationalUnit), Name: old.Subject.CommonName, Hosts: old.DNSNames, Life: life}
	for _, ip := range old.IPAddresses {
		r.Hosts = append(r.Hosts, ip.String())
	}
	if r.Role == link.TenantRole {
		granted, err := rights.Of(old)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", folder, err)
		}
		r.Read, r.Write = granted.Read, granted.Write
	}
	template, err := r.template()
	if err != nil {
		return nil, fmt.Errorf("%s: %w", folder, err)
	}
	return template, nil
}

func readHolder(folder string) (*x509.Certificate, error) {
	chain, err := readCertificates(filepath.Join(folder, holder+".crt"))
	if err != nil {
		return nil, err
	}
	return chain[0], nil
}

func (a *issuer) checkSigner() error {
	if err := checkExpiry(a.path(".crt"), a.signer.Leaf); err != nil {
		return fmt.Errorf("%w; make a new one with \"sgt certs authority add\"", err)
	}
	return nil
}

// fill writes a holder's files, each of them whole. A reader that comes between the
// key and the certificate finds that they do not match, and tries again.
func (a *issuer) fill(folder string, template *x509.Certificate) error {
	template.NotBefore = a.validFrom(template.Subject.CommonName)
	cert, key, err := create(template, &a.signer)
	if err != nil {
		return err
	}
	if err := a.writeLists(folder); err != nil {
		return err
	}
	if err := disk.WriteFile(filepath.Join(folder, authority+".crt"), encode(a.bundle...)); err != nil {
		return err
	}
	if err := disk.WriteFile(filepath.Join(folder, holder+".key"), key); err != nil {
		return err
	}
	return disk.WriteFile(filepath.Join(folder, holder+".crt"), encode(cert))
}

func (r Request) template() (*x509.Certificate, error) {
	t := &x509.Certificate{
		Subject:  pkix.Name{CommonName: r.Name, OrganizationalUnit: []string{string(r.Role)}},
		NotAfter: time.Now().Add(r.Life), KeyUsage: x509.KeyUsageDigitalSignature, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth},
		URIs: rights.Rights{Read: r.Read, Write: r.Write}.URIs(),
	}
	switch {
	case r.Role != link.NodeRole && len(r.Hosts) > 0:
		return nil, errors.New("only a node's certificate names hosts")
	case r.Role == link.NodeRole && len(r.Hosts) == 0:
		return nil, errors.New("a node's certificate must name the hosts at which the node is reached; give them with --host")
	case r.Role != link.TenantRole && len(t.URIs) > 0:
		return nil, errors.New("only a tenant's certificate names prefixes")
	case r.Role == link.TenantRole && len(t.URIs) == 0:
		return nil, errors.New("a tenant's certificate must name the prefixes of its keys; give them with --write or --read")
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

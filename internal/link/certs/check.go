package certs

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/sgtdb/sgt/internal/link"
)

var usageNames = map[x509.ExtKeyUsage]string{x509.ExtKeyUsageClientAuth: "clientAuth", x509.ExtKeyUsageServerAuth: "serverAuth"}

// maxNotice is how long before an expiry the warnings begin at the earliest.
const maxNotice = 30 * 24 * time.Hour

// Expiry is when a certificate or one of its authorities expires.
type Expiry struct {
	At time.Time // the first of them
	// Due is the first expiry to warn of, from WarnFrom on. It is later than At where an
	// authority nears its end while the holder has a certificate that is renewed often.
	Due, WarnFrom time.Time
}

// expiryOf warns in the last quarter of a life, since many tools renew at two thirds.
func expiryOf(chain []*x509.Certificate) Expiry {
	warnFrom := func(c *x509.Certificate) time.Time {
		return c.NotAfter.Add(-min(c.NotAfter.Sub(c.NotBefore)/4, maxNotice))
	}
	first := slices.MinFunc(chain, func(a, b *x509.Certificate) int { return a.NotAfter.Compare(b.NotAfter) })
	due := slices.MinFunc(chain, func(a, b *x509.Certificate) int { return warnFrom(a).Compare(warnFrom(b)) })
	return Expiry{At: first.NotAfter, Due: due.NotAfter, WarnFrom: warnFrom(due)}
}

// CheckNode finds at once what every peer would hold against a node at host.
func CheckNode(cfg *tls.Config, host string) (expires Expiry, err error) {
	if cfg.RootCAs == nil || len(cfg.Certificates) == 0 || len(cfg.Certificates[0].Certificate) == 0 {
		return expires, errors.New("TLS needs the node's certificate and the cluster's authority")
	}
	if expires, err = verifyNode(cfg, host); err != nil {
		return expires, fmt.Errorf("this certificate will not do for a node at %s: %w", host, err)
	}
	return expires, nil
}

func verifyNode(cfg *tls.Config, host string) (expires Expiry, err error) {
	presented, err := x509.ParseCertificates(slices.Concat(cfg.Certificates[0].Certificate...))
	if err != nil {
		return expires, err
	}
	leaf, options := presented[0], x509.VerifyOptions{DNSName: host, Roots: cfg.RootCAs, Intermediates: x509.NewCertPool()}
	for _, cert := range presented[1:] {
		options.Intermediates.AddCert(cert)
	}
	if err := link.RoleIn(leaf.Subject.OrganizationalUnit).Check(link.NodeRole); err != nil {
		return expires, err
	}
	// A node both answers and calls. Verify is content with any one of several usages.
	var chains [][]*x509.Certificate
	for _, usage := range []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth} {
		if err := checkUsage(leaf, usage); err != nil {
			return expires, err
		}
		options.KeyUsages = []x509.ExtKeyUsage{usage}
		if chains, err = leaf.Verify(options); err != nil {
			return expires, err
		}
	}
	for _, chain := range chains {
		if e := expiryOf(chain); e.At.After(expires.At) || e.At.Equal(expires.At) && e.WarnFrom.After(expires.WarnFrom) {
			expires = e
		}
	}
	return expires, nil
}

// checkCaller leaves out the authority: a caller's ca.crt need only have the nodes'.
func checkCaller(cfg *tls.Config) error {
	return checkUsage(cfg.Certificates[0].Leaf, x509.ExtKeyUsageClientAuth)
}

// checkUsage takes a certificate that lists no usages to allow all, as TLS does.
func checkUsage(cert *x509.Certificate, usage x509.ExtKeyUsage) error {
	if cert.KeyUsage != 0 && cert.KeyUsage&x509.KeyUsageDigitalSignature == 0 {
		return errors.New("it lacks the key usage digitalSignature")
	}
	limited := len(cert.ExtKeyUsage)+len(cert.UnknownExtKeyUsage) > 0 && !slices.Contains(cert.ExtKeyUsage, x509.ExtKeyUsageAny)
	if limited && !slices.Contains(cert.ExtKeyUsage, usage) {
		return fmt.Errorf("it lacks the extended key usage %s", usageNames[usage])
	}
	return nil
}

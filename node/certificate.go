package node

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/link/certs"
	"github.com/sgtdb/sgt/internal/wake"
	"github.com/sgtdb/sgt/internal/wire"
)

const reloadEvery = 500 * time.Millisecond

// certificate is what there is to say about the node's certificate.
type certificate struct {
	folder *certs.Folder // nil without Config.TLSDir

	mu      sync.Mutex
	expires certs.Expiry // zero without TLS
	refused error        // why the files in folder are not in use
}

// openCertificate checks the certificate for a node at host, and puts it to use.
func (n *Node) openCertificate(host string) (err error) {
	c := &n.certificate
	check := func(cfg *tls.Config) error {
		expires, err := certs.CheckNode(cfg, host)
		if err == nil {
			c.mu.Lock()
			defer c.mu.Unlock()
			c.expires = expires
		}
		return err
	}
	if n.cfg.TLS != nil {
		return check(n.cfg.TLS)
	}
	if n.cfg.TLSDir == "" {
		return nil
	}
	if c.folder, err = certs.Open(n.cfg.TLSDir, check); err != nil {
		return err
	}
	n.cfg.TLS = link.Renewable(c.folder.Current, c.folder.CheckRevoked)
	n.endpoint.TLS, n.endpoint.Trust = n.cfg.TLS, link.NewTrust(n.cfg.TLS)
	return nil
}

// watchCertificate takes up new files until ctx ends. It polls, because files are
// replaced in many ways, such as by swapping a link to their folder.
func (n *Node) watchCertificate(ctx context.Context) {
	c := &n.certificate
	for c.folder != nil && wake.Sleep(ctx, reloadEvery) {
		changed, err := c.folder.Reload()
		c.mu.Lock()
		c.refused = err
		expires := c.expires
		c.mu.Unlock()
		if changed {
			n.log.Info("reloaded the certificates", "expires", expires.At.UTC().Format(time.RFC3339), "connections_closed", n.endpoint.Trust.Review())
		}
	}
}

func (c *certificate) expiry() certs.Expiry {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.expires
}

func (c *certificate) describe(s *wire.NodeStatus) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.expires.At.IsZero() {
		return
	}
	s.CertExpiresUnix = c.expires.At.Unix()
	const layout = "2006-01-02 15:04 MST"
	if now := time.Now(); now.After(c.expires.At) {
		s.NodeWarnings = append(s.NodeWarnings, fmt.Sprintf("its certificate or its authority expired on %s, so new connections fail; renew it", c.expires.At.UTC().Format(layout)))
	} else if now.After(c.expires.WarnFrom) {
		s.NodeWarnings = append(s.NodeWarnings, fmt.Sprintf("its certificate or its authority expires on %s; renew it", c.expires.Due.UTC().Format(layout)))
	}
	if c.folder != nil {
		describeRevocations(s, c.folder.Revocations())
	}
	if c.refused != nil {
		s.NodeWarnings = append(s.NodeWarnings, "it keeps its old certificate, because the new files are invalid: "+lasting(c.refused))
	}
}

func describeRevocations(s *wire.NodeStatus, r *certs.Revocations) {
	if date := r.Date(); !date.IsZero() {
		s.RevocationsUnix = date.Unix()
	}
	if r.Warning != "" {
		s.NodeWarnings = append(s.NodeWarnings, r.Warning)
	}
}

// lasting leaves the present time out of err, so that a warning stays the same
// while its cause does.
func lasting(err error) string {
	var invalid x509.CertificateInvalidError
	if errors.As(err, &invalid) && invalid.Reason == x509.Expired {
		return fmt.Sprintf("the certificate %q is valid only from %s to %s", invalid.Cert.Subject.CommonName,
			invalid.Cert.NotBefore.UTC().Format(time.RFC3339), invalid.Cert.NotAfter.UTC().Format(time.RFC3339))
	}
	return err.Error()
}

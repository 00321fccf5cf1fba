package link

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"

	"google.golang.org/grpc/peer"

	"github.com/sgtdb/sgt/internal/rights"
	"github.com/sgtdb/sgt/internal/tenants"
	"github.com/sgtdb/sgt/internal/wire"
)

var errNoTenants = errors.New("it runs an sgt before 0.3, which knows no tenants; upgrade it")

// TenantOf returns the tenant who makes a gRPC call, or nil.
func TenantOf(ctx context.Context) *tenants.Tenant {
	if conn := connOf(ctx); conn != nil {
		return conn.tenant
	}
	return nil
}

// connOf returns nil unless ctx is that of a call to a server from NewServer.
func connOf(ctx context.Context) *Conn {
	p, ok := peer.FromContext(ctx)
	if !ok {
		return nil
	}
	who, _ := p.AuthInfo.(caller)
	return who.conn
}

// Tenant returns nil unless the client is one.
func (f *LeaderFrames) Tenant() *tenants.Tenant { return f.conn.tenant }

// Tenant returns nil unless the client is one.
func (s *LeaderStream) Tenant() *tenants.Tenant { return s.conn.tenant }

// OnBehalfOf returns a node's own TLS settings, but its connections have only the rights r.
func OnBehalfOf(own *tls.Config, r rights.Rights) *tls.Config {
	cfg := Latest(own).Clone()
	cfg.ClientSessionCache = &renewal{
		latest:     func() *tls.Config { return Latest(own) },
		revoked:    func(chains [][]*x509.Certificate) error { return CheckRevoked(own, chains) },
		onBehalfOf: &wire.Tenant{Name: r.Tenant, Read: r.Read, Write: r.Write},
	}
	return cfg
}

func (e *Endpoint) onBehalfOf() *wire.Tenant {
	if e.TLS == nil {
		return nil
	}
	if r, ok := e.TLS.ClientSessionCache.(*renewal); ok {
		return r.onBehalfOf
	}
	return nil
}

// admitTenant returns nil for a caller who is no tenant, and speaks for none.
func (e *Endpoint) admitTenant(secured *tls.Conn, role Role, spokenFor *wire.Tenant) (*tenants.Tenant, error) {
	switch {
	case role != TenantRole && spokenFor == nil:
		return nil, nil
	case e.Tenants == nil:
		return nil, fmt.Errorf("node %s serves no tenants", e.Name)
	case spokenFor == nil:
		r, err := rights.Of(secured.ConnectionState().PeerCertificates[0])
		if err != nil {
			return nil, err
		}
		return e.Tenants.Admit(r)
	case role != NodeRole || spokenFor.Name == "":
		return nil, errors.New("only a node may call on behalf of a tenant, whom it must name")
	}
	return e.Tenants.Admit(rights.Rights{Tenant: spokenFor.Name, Read: spokenFor.Read, Write: spokenFor.Write})
}

// explainToTenant gives words to the alert with which an older node meets a role that it does not know.
func (e *Endpoint) explainToTenant(err error) error {
	alert, ok := errors.AsType[*net.OpError](err)
	if !ok || e.TLS == nil || alert.Op != "remote error" || alert.Err.Error() != "tls: bad certificate" {
		return err
	}
	for _, own := range Latest(e.TLS).Certificates {
		if own.Leaf != nil && RoleIn(own.Leaf.Subject.OrganizationalUnit) == TenantRole {
			return fmt.Errorf("it refuses a tenant's certificate (%w), most likely because %w", err, errNoTenants)
		}
	}
	return err
}

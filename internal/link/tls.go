package link

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"slices"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/status"

	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/internal/wire/rpc"
)

// Role is what a certificate's holder may do. It is the subject's
// organizational unit. Without TLS everybody counts as a node.
type Role string

// Each role may do what those before it may.
const (
	TenantRole Role = "tenant" // read and write the keys that its certificate names
	ClientRole Role = "client" // read and write keys, and see the status
	AdminRole  Role = "admin"  // change the membership
	NodeRole   Role = "node"   // take part in the cluster
)

var roles = []Role{TenantRole, ClientRole, AdminRole, NodeRole}

// Check reports why r may not do what takes the role need.
func (r Role) Check(need Role) error {
	if slices.Index(roles, r) < slices.Index(roles, need) {
		return fmt.Errorf("that takes a certificate with the role %s, and this one has the role %q", need, r)
	}
	return nil
}

// RoleIn returns the role among a certificate's organizational units, or "".
func RoleIn(units []string) Role {
	if len(units) == 1 && slices.Contains(roles, Role(units[0])) {
		return Role(units[0])
	}
	return ""
}

// RoleOf returns the role of a connection's peer, or "".
func RoleOf(state tls.ConnectionState) Role {
	if len(state.PeerCertificates) == 0 {
		return ""
	}
	return RoleIn(state.PeerCertificates[0].Subject.OrganizationalUnit)
}

// serverTLS returns the settings for a listener that admits whoever has a role
// from the authority in own.RootCAs.
func serverTLS(own *tls.Config) *tls.Config {
	cfg := Latest(own).Clone()
	cfg.MinVersion, cfg.ClientAuth, cfg.ClientCAs = tls.VersionTLS13, tls.RequireAndVerifyClientCert, cfg.RootCAs
	cfg.SessionTicketsDisabled = true // so that each connection shows a certificate
	cfg.VerifyConnection = func(state tls.ConnectionState) error { return RoleOf(state).Check(TenantRole) }
	return cfg
}

// WebTLS is serverTLS for the HTTP port, which also admits a caller that shows no
// certificate. Its handler must look at RoleOf each request.
func WebTLS(own *tls.Config) *tls.Config {
	return &tls.Config{MinVersion: tls.VersionTLS13, GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) {
		cfg := serverTLS(own)
		cfg.ClientAuth, cfg.VerifyConnection = tls.VerifyClientCertIfGiven, nil
		return cfg, nil
	}}
}

// secure is the caller's half of the handshake.
func (e *Endpoint) secure(raw net.Conn, addr string) (net.Conn, error) {
	if e.TLS == nil {
		return raw, nil
	}
	cfg := Latest(e.TLS).Clone()
	if cfg.MinVersion = tls.VersionTLS13; cfg.ServerName == "" {
		cfg.ServerName, _, _ = net.SplitHostPort(addr)
	}
	conn := tls.Client(raw, cfg)
	if err := conn.Handshake(); errors.As(err, new(*tls.CertificateVerificationError)) {
		return nil, err
	} else if err != nil {
		return nil, fmt.Errorf("the TLS handshake failed, perhaps because the node has no TLS: %w", err)
	}
	if RoleOf(conn.ConnectionState()) != NodeRole {
		return nil, errors.New("its certificate is not a node's")
	}
	return conn, nil
}

// admit is the node's half of the handshake.
func (e *Endpoint) admit(raw net.Conn) (net.Conn, Role, error) {
	if e.TLS == nil {
		return raw, NodeRole, nil
	}
	conn := tls.Server(raw, serverTLS(e.TLS))
	err := conn.Handshake()
	if errors.As(err, new(tls.RecordHeaderError)) {
		err = errors.Join(err, writeGreeting(raw, &wire.Greeting{Refusal: "it takes TLS; give a certificate from \"sgt certs\" with --tls"}))
	}
	return conn, RoleOf(conn.ConnectionState()), err
}

// methodRoles lists the calls that are not for nodes alone. One that is open to tenants
// must look at TenantOf.
var methodRoles = map[string]Role{
	rpc.Coordinator_Session_FullMethodName:   TenantRole,
	rpc.Storage_Read_FullMethodName:          TenantRole,
	rpc.Node_Status_FullMethodName:           TenantRole,
	rpc.Membership_Skip_FullMethodName:       ClientRole, // as for the rest of a restore
	rpc.Node_SetFaults_FullMethodName:        AdminRole,
	rpc.Storage_Compact_FullMethodName:       AdminRole,
	rpc.Membership_Change_FullMethodName:     AdminRole,
	rpc.Membership_AcceptLoss_FullMethodName: AdminRole,
}

// roleCredentials hands a Conn on to gRPC, which has no handshake left to do.
type roleCredentials struct {
	credentials.TransportCredentials
}

func (roleCredentials) ServerHandshake(conn net.Conn) (net.Conn, credentials.AuthInfo, error) {
	c, ok := conn.(*Conn)
	if !ok {
		return nil, nil, errors.New("the connection did not come through a Port")
	}
	return c, caller{c}, nil
}

// caller is the credentials.AuthInfo of a call.
type caller struct{ conn *Conn }

func (caller) AuthType() string { return "sgt" }

// FromNode reports whether the caller of a gRPC call has greeted as a node.
func FromNode(ctx context.Context) bool {
	conn := connOf(ctx)
	return conn != nil && conn.Peer.Name != ""
}

func authorize(ctx context.Context, method string) error {
	var role Role
	if conn := connOf(ctx); conn != nil {
		role = conn.role
	}
	if err := role.Check(cmp.Or(methodRoles[method], NodeRole)); err != nil {
		return status.Error(codes.PermissionDenied, err.Error())
	}
	return nil
}

func authorizeCall(ctx context.Context, request any, info *grpc.UnaryServerInfo, handle grpc.UnaryHandler) (any, error) {
	if err := authorize(ctx, info.FullMethod); err != nil {
		return nil, err
	}
	return handle(ctx, request)
}

func authorizeStream(service any, stream grpc.ServerStream, info *grpc.StreamServerInfo, handle grpc.StreamHandler) error {
	if err := authorize(stream.Context(), info.FullMethod); err != nil {
		return err
	}
	conn := connOf(stream.Context())
	defer conn.streams.Add(-1)
	others := conn.streams.Add(1) - 1
	if others > 0 { // each has the buffers and the allowances of a connection
		extra, err := conn.tenant.Again()
		if err != nil {
			return status.Error(codes.ResourceExhausted, err.Error())
		}
		defer extra.Leave()
	}
	return handle(service, stream)
}

package link

import (
	"crypto/tls"
	"crypto/x509"
	"net"
	"slices"
	"sync"

	"github.com/sgtdb/sgt/internal/wire"
)

// Renewable returns TLS settings with which each new connection of this package
// uses the certificate and the authorities that latest gives at that time, and asks
// revoked about its peer. To other packages they are those of the moment of this call.
func Renewable(latest func() *tls.Config, revoked func(chains [][]*x509.Certificate) error) *tls.Config {
	cfg := latest().Clone()
	cfg.ClientSessionCache = &renewal{latest: latest, revoked: revoked}
	return cfg
}

// renewal travels as a session cache that keeps nothing, since a tls.Config has no
// hook for a caller's authorities, and is all that a client can be given.
type renewal struct {
	latest     func() *tls.Config
	revoked    func([][]*x509.Certificate) error
	onBehalfOf *wire.Tenant // see OnBehalfOf
}

func (*renewal) Get(string) (*tls.ClientSessionState, bool) { return nil, false }
func (*renewal) Put(string, *tls.ClientSessionState)        {}

// Latest returns what cfg stands for now. The caller must not change it.
func Latest(cfg *tls.Config) *tls.Config {
	if r, ok := cfg.ClientSessionCache.(*renewal); ok {
		return r.latest()
	}
	return cfg
}

// CheckRevoked fails if own knows that the peer with these verified chains is revoked.
func CheckRevoked(own *tls.Config, chains [][]*x509.Certificate) error {
	if r, ok := own.ClientSessionCache.(*renewal); ok {
		return r.revoked(chains)
	}
	return nil
}

// checkRevoked is CheckRevoked for a connection whose handshake, if any, is done.
func (e *Endpoint) checkRevoked(conn net.Conn) error {
	if secured, ok := conn.(*tls.Conn); ok {
		return CheckRevoked(e.TLS, secured.ConnectionState().VerifiedChains)
	}
	return nil
}

// Trust knows by which certificates the peer of each open connection was admitted, so that
// revoking one or giving up an authority also ends those connections. A nil Trust keeps none.
type Trust struct {
	own *tls.Config

	mu     sync.Mutex
	chains map[net.Conn][][]*x509.Certificate
}

// NewTrust follows the authorities of own.
func NewTrust(own *tls.Config) *Trust {
	return &Trust{own: own, chains: map[net.Conn][][]*x509.Certificate{}}
}

// Add notes conn, whose handshake is done, until Remove. It passes over one without
// a peer's certificate. The caller asks CheckRevoked afterwards, and may then tell the peer.
func (t *Trust) Add(conn *tls.Conn) {
	if t == nil {
		return
	}
	socket, chains := conn.NetConn(), conn.ConnectionState().VerifiedChains
	t.mu.Lock()
	defer t.mu.Unlock()
	if _, known := t.chains[socket]; known || len(chains) == 0 {
		return
	}
	t.chains[socket] = chains
	if !t.stands(chains) { // given up during the handshake
		socket.Close()
	}
}

// Remove forgets the connection over socket.
func (t *Trust) Remove(socket net.Conn) {
	if t != nil {
		t.mu.Lock()
		defer t.mu.Unlock()
		delete(t.chains, socket)
	}
}

// Review closes the connections whose peer is revoked or whose authority has been given up,
// and counts them.
func (t *Trust) Review() (closed int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for socket, chains := range t.chains {
		if !t.stands(chains) || CheckRevoked(t.own, chains) != nil {
			socket.Close()
			delete(t.chains, socket)
			closed++
		}
	}
	return closed
}

// stands leaves time out of it: an expiry does not end a connection.
func (t *Trust) stands(chains [][]*x509.Certificate) bool {
	return slices.ContainsFunc(chains, func(chain []*x509.Certificate) bool {
		root := chain[len(chain)-1]
		_, err := root.Verify(x509.VerifyOptions{Roots: Latest(t.own).RootCAs, CurrentTime: root.NotBefore, KeyUsages: []x509.ExtKeyUsage{x509.ExtKeyUsageAny}})
		return err == nil
	})
}

package main

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"sync"
)

// folder has tls.crt, tls.key and ca.crt, as "sgt certs" makes them.
type folder struct {
	path string

	mu   sync.Mutex
	good identity // the last that could be read
}

type identity struct {
	certificate tls.Certificate
	authorities *x509.CertPool
}

func openFolder(path string) (*folder, error) {
	id, err := readIdentity(path)
	return &folder{path: path, good: id}, err
}

func readIdentity(path string) (identity, error) {
	certificate, err := tls.LoadX509KeyPair(filepath.Join(path, "tls.crt"), filepath.Join(path, "tls.key"))
	if err != nil {
		return identity{}, fmt.Errorf("tls.crt and tls.key in %q: %w", path, err)
	}
	pem, err := os.ReadFile(filepath.Join(path, "ca.crt"))
	if err != nil {
		return identity{}, err
	}
	authorities := x509.NewCertPool()
	if !authorities.AppendCertsFromPEM(pem) {
		return identity{}, fmt.Errorf("ca.crt in %q has no certificate", path)
	}
	return identity{certificate, authorities}, nil
}

// latest reads the files for each new connection, so a renewal needs no restart.
func (f *folder) latest() identity {
	f.mu.Lock()
	defer f.mu.Unlock()
	id, err := readIdentity(f.path)
	if err != nil {
		slog.Warn("keeping the old certificates", "error", err)
		return f.good
	}
	f.good = id
	return id
}

// clientConfig keeps the authorities that the folder has now.
func (f *folder) clientConfig() *tls.Config {
	id := f.latest()
	return &tls.Config{
		RootCAs:      id.authorities,
		Certificates: []tls.Certificate{id.certificate},
		GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
			return new(f.latest().certificate), nil
		},
	}
}

func (f *folder) serverConfig() *tls.Config {
	return &tls.Config{GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) {
		id := f.latest()
		return &tls.Config{
			MinVersion:             tls.VersionTLS13,
			Certificates:           []tls.Certificate{id.certificate},
			ClientCAs:              id.authorities,
			ClientAuth:             tls.RequireAndVerifyClientCert,
			SessionTicketsDisabled: true, // so that each connection shows a certificate
			VerifyConnection:       refuseTenants,
		}, nil
	}}
}

// refuseTenants matters if the listener shares sgt's authority: a tenant would get at keys beyond its rights.
func refuseTenants(state tls.ConnectionState) error {
	if slices.Contains(state.PeerCertificates[0].Subject.OrganizationalUnit, "tenant") {
		return errors.New("the certificate is that of one of sgt's tenants")
	}
	return nil
}

package main

import (
	"crypto/tls"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/sgtdb/sgt/clients/kine/internal/rig"
)

func TestOnlyLoopbackGoesWithoutTLS(t *testing.T) {
	for _, ip := range []net.IP{nil, net.IPv4zero} {
		if _, err := (options{}).credentials(ip); !strings.Contains(fmt.Sprint(err), "--listen-tls") {
			t.Errorf("%v: got %v", ip, err)
		}
		_, err := options{insecure: true}.credentials(ip)
		rig.Must(t, err)
	}
}

func TestWhomTheListenerAdmits(t *testing.T) {
	ours, theirs := t.TempDir(), t.TempDir()
	issue := func(dir string, args ...string) *folder {
		rig.Must(t, rig.Command(t, append([]string{"certs", "--dir", dir}, args...)...).Run())
		f, err := openFolder(filepath.Join(dir, args[1]))
		rig.Must(t, err)
		return f
	}
	own := issue(ours, "node", "kine", "--host", "127.0.0.1")
	listener, err := tls.Listen("tcp", "127.0.0.1:0", own.serverConfig())
	rig.Must(t, err)
	defer listener.Close()
	admits := func(caller *tls.Config) bool {
		caller.RootCAs = own.latest().authorities
		dialed := make(chan *tls.Conn)
		go func() {
			conn, _ := tls.Dial("tcp", listener.Addr().String(), caller)
			dialed <- conn
		}()
		conn, err := listener.Accept()
		rig.Must(t, err)
		defer conn.Close()
		err = conn.(*tls.Conn).Handshake()
		if other := <-dialed; other != nil {
			other.Close()
		}
		return err == nil
	}
	apiServer, stranger := issue(ours, "client", "apiserver"), issue(theirs, "client", "stranger")
	for name, caller := range map[string]*tls.Config{
		"no certificate": {}, "another authority": stranger.clientConfig(), "a tenant": issue(ours, "tenant", "shop", "--write", "shop/").clientConfig(),
	} {
		if admits(caller) {
			t.Errorf("it admits %s", name)
		}
	}
	authority := filepath.Join(own.path, "ca.crt")
	old, err := os.ReadFile(authority)
	rig.Must(t, err)
	rig.Must(t, os.WriteFile(authority, nil, 0o600))
	if !admits(apiServer.clientConfig()) {
		t.Error("a half-written file shuts the API server out")
	}
	added, err := os.ReadFile(filepath.Join(stranger.path, "ca.crt"))
	rig.Must(t, err)
	rig.Must(t, os.WriteFile(authority, append(old, added...), 0o600))
	if !admits(stranger.clientConfig()) {
		t.Error("a new authority is not taken up")
	}
}

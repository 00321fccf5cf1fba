package node_test

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/link/certs"
	"github.com/sgtdb/sgt/internal/ops/inprocess"
	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/node"
)

// startNginx returns a client of an nginx with this site in place of its listening address.
func startNginx(t *testing.T, site string) *http.Client {
	program, err := exec.LookPath("nginx")
	if err != nil {
		program, err = exec.LookPath("/usr/sbin/nginx")
	}
	if err != nil && os.Getenv("CI") == "" {
		t.Skip("nginx is not installed")
	}
	must(t, err)
	dir, err := os.MkdirTemp("", "nginx") // short enough for a socket
	must(t, err)
	t.Cleanup(func() { os.RemoveAll(dir) })
	socket, config := filepath.Join(dir, "socket"), "daemon off; master_process off; pid pid; error_log stderr; events {} http { access_log off;\n"
	for _, kind := range []string{"client_body", "proxy", "fastcgi", "uwsgi", "scgi"} {
		config += kind + "_temp_path temp;\n"
	}
	config += strings.Replace(site, "127.0.0.1:7480", "unix:"+socket, 1) + "}"
	must(t, os.WriteFile(filepath.Join(dir, "nginx.conf"), []byte(config), 0o600))
	cmd := exec.CommandContext(t.Context(), program, "-p", dir, "-c", "nginx.conf")
	cmd.Stderr = t.Output()
	must(t, cmd.Start())
	t.Cleanup(func() { _ = cmd.Wait() }) // it was killed
	return &http.Client{Timeout: time.Minute, Transport: &http.Transport{
		DialContext: func(context.Context, string, string) (net.Conn, error) { return net.Dial("unix", socket) },
	}}
}

func TestNginxInFrontOfACluster(t *testing.T) {
	text, err := os.ReadFile("../packaging/nginx.conf")
	must(t, err)
	t.Run("TLS", func(t *testing.T) {
		t.Parallel()
		dir := t.TempDir()
		own, err := certs.Issue(dir, certs.Request{Role: link.NodeRole, Name: "n", Hosts: []string{"127.0.0.1", "sgt.internal"}, Life: day})
		must(t, err)
		proxy, err := certs.Issue(dir, certs.Request{Role: link.ClientRole, Name: "nginx", Life: day})
		must(t, err)
		testNginx(t, strings.ReplaceAll(string(text), "/etc/nginx/sgt", proxy), func(cfg *node.Config) { cfg.TLSDir = own })
	})
	t.Run("plain", func(t *testing.T) {
		t.Parallel()
		site := regexp.MustCompile(`(?m)^ *proxy_ssl_.*`).ReplaceAllString(strings.ReplaceAll(string(text), "https://", "http://"), "")
		testNginx(t, site, func(cfg *node.Config) { cfg.HTTPNames = []string{"sgt.internal"} })
	})
}

func testNginx(t *testing.T, site string, tweak func(*node.Config)) {
	const origin = "http://sgt.internal:7480"
	c := inprocess.StartCombined(t, 3, withHTTP, tweak)
	statuses, err := c.Endpoint.Poll(t.Context(), c.Peers, nil)
	must(t, err)
	for i, s := range statuses {
		site = strings.Replace(site, fmt.Sprintf("10.77.0.%d:7450", i+1), s.Member.Http, 1)
	}
	proxy := startNginx(t, site)
	send := func(method, url, body string) (*http.Response, error) {
		request, err := http.NewRequest(method, url, strings.NewReader(body))
		must(t, err)
		request.Header.Set("Origin", origin)
		return proxy.Do(request)
	}
	want := func(status int, method, url, body string) string {
		t.Helper()
		response, err := send(method, url, body)
		must(t, err)
		defer response.Body.Close()
		answer, err := io.ReadAll(response.Body)
		if err != nil || response.StatusCode != status {
			t.Fatalf("%s %.100s: %s, %.300s, %v", method, url, response.Status, answer, err)
		}
		return string(answer)
	}
	c.Await(func(context.Context) error {
		response, err := send(http.MethodGet, origin+"/healthz", "")
		if err == nil {
			response.Body.Close()
		}
		return err
	})
	want(http.StatusOK, http.MethodGet, origin+"/", "")
	want(http.StatusMisdirectedRequest, http.MethodGet, "http://other.test/", "")

	watch, err := send(http.MethodGet, origin+"/v1/watch?prefix=a+", "")
	must(t, err)
	defer watch.Body.Close()
	want(http.StatusNoContent, http.MethodPut, origin+"/v1/kv/a%20b//../c%2Fd", "1")
	for events := bufio.NewScanner(watch.Body); !strings.Contains(events.Text(), `"key":"a b//../c/d"`); {
		if !events.Scan() {
			t.Fatalf("the watch has ended: %v", events.Err())
		}
	}

	value := strings.Repeat("v", wire.MaxValueBytes)
	want(http.StatusNoContent, http.MethodPut, origin+"/v1/kv/"+strings.Repeat("%FF", wire.MaxKeyBytes), value)
	txn := origin + "/v1/txn/" + regexp.MustCompile(`"id":"(.*?)"`).FindStringSubmatch(want(http.StatusOK, http.MethodPost, origin+"/v1/txn", ""))[1]
	want(http.StatusOK, http.MethodPost, txn+"/get", `{"keys":["x"]}`)
	want(http.StatusOK, http.MethodPost, txn+"/commit", `{"put":{"x":"`+value+`"}}`)

	for name := range c.Configs {
		c.Stop(name)
	}
	want(http.StatusBadGateway, http.MethodGet, origin+"/v1/kv/x", "")
	if response, err := send(http.MethodGet, origin+"/v1/watch", ""); err == nil {
		response.Body.Close()
		t.Errorf("a watch gets %s, at which an EventSource gives up", response.Status)
	}
}

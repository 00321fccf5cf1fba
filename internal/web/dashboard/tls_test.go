package dashboard_test

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/link/certs"
	"github.com/sgtdb/sgt/internal/ops/inprocess"
	"github.com/sgtdb/sgt/node"
)

func issue(t *testing.T, authority string, request certs.Request) (folder string) {
	request.Life = time.Hour
	folder, err := certs.Issue(authority, request)
	if err != nil {
		t.Fatal(err)
	}
	return folder
}

// installCertificate gives the browser a client's certificate, and trust in its authority.
// It does nothing without the tools for that.
func installCertificate(t *testing.T, authority, home string) {
	folder, store := issue(t, authority, certs.Request{Role: link.ClientRole, Name: "reader"}), filepath.Join(home, ".pki", "nssdb")
	if err := os.MkdirAll(store, 0o700); err != nil {
		t.Fatal(err)
	}
	for _, words := range [][]string{
		{"certutil", "-d", "sql:" + store, "-N", "--empty-password"},
		{"certutil", "-d", "sql:" + store, "-A", "-n", "sgt", "-t", "C,,", "-i", "ca.crt"},
		{"openssl", "pkcs12", "-export", "-in", "tls.crt", "-inkey", "tls.key", "-out", "tls.p12", "-passout", "pass:"},
		{"pk12util", "-d", "sql:" + store, "-i", "tls.p12", "-W", ""},
	} {
		cmd := exec.Command(words[0], words[1:]...)
		if cmd.Err != nil {
			return
		}
		cmd.Dir = folder
		if output, err := cmd.CombinedOutput(); err != nil {
			t.Fatalf("%q: %v: %s", words, err, output)
		}
	}
}

func testNewClusterOverTLS(b *browser, authority string) {
	t := b.t
	if runtime.GOOS != "linux" {
		t.Skip("only on Linux does the browser take its certificates from a folder")
	}
	findProgram(t, "certutil") // in Debian's libnss3-tools
	findProgram(t, "openssl")
	folder := issue(t, authority, certs.Request{Role: link.NodeRole, Name: "node", Hosts: []string{"127.0.0.1"}})
	c := inprocess.Start(t, 3, 1, func(cfg *node.Config) { cfg.HTTP, cfg.TLSDir = "127.0.0.1:0", folder })
	leader := c.Leader().Member

	b.visit("https://" + leader.Http)
	b.await(`all("#welcome")[0].checkVisibility() && having("#welcome pre", %q) && having("#welcome pre", "sgt put greeting hello --tls")`, leader.Addr)
	b.shoot("new")
	if got := b.run(`const {showWelcome} = await import("/dashboard/welcome.js");
		showWelcome({leader: "c1", position: 0, replicas: 2, unserved_slots: 256, nodes: [{role: "node", addr: "a:1"}]});
		return text("#welcome")`); !strings.Contains(got, "start 1 more storage node:sgt storage") {
		t.Errorf("a cluster that lacks a storage node is told %q", got)
	}
	testTenants(b, c, authority)
	onlyInStorage := make([]byte, 5000) // the leader would list small values without it
	b.put(c.Dial(), map[string][]byte{"a": onlyInStorage, "b": onlyInStorage})
	b.browse("a", `text("#keys .key") == "a"`)

	// The page turns to another coordinator, which wants the certificate too, and links to it.
	c.Stop(leader.Name)
	b.await(`text("[data-name=%s] .pill") == "down" && all("#obstacle a").length == 2`, leader.Name)
	b.browse("b", `text("#browsed").includes("Waiting")`)
	b.shoot("elsewhere")
	b.run(`all("#obstacle a")[0].click()`)
	b.await(`location.protocol == "https:" && location.host != %q && text("#keys .key") == "b" && !text("#obstacle")`, leader.Http)

	// A read that is under way when the keys are lost, or is asked for afterwards, waits for them.
	c.Stop("s1")
	b.browse("b", `all("#health.bad").length == 1 && text("#obstacle").includes("no live replica of 256 slots") && text("#browsed").includes("Waiting")`)
	b.browse("a", `text("#browsed").includes("Waiting")`)
	b.await(`!all("#welcome")[0].checkVisibility()`)
	b.shoot("unreadable")
	c.StartNode("s1")
	b.await(`text("#keys .key") == "a" && all("#health.warn").length == 1`)
}

func testTenants(b *browser, c *inprocess.Cluster, authority string) {
	t := b.t
	b.await(`!all("#tenants")[0].checkVisibility()`)
	cfg, err := certs.Load(issue(t, authority, certs.Request{Role: link.TenantRole, Name: "shop", Write: [][]byte{[]byte("shop/")}}))
	if err != nil {
		t.Fatal(err)
	}
	db, err := client.Dial(t.Context(), c.Peers, client.WithTLS(cfg))
	if err != nil {
		t.Fatal(err)
	}
	defer db.Close()
	b.put(db, map[string][]byte{"shop/large": make([]byte, 100<<10)})
	if _, err := db.Put(t.Context(), []byte("other"), nil); !errors.Is(err, client.ErrDenied) {
		t.Fatalf("a write outside its prefix: %v", err)
	}
	b.await(`/^shop,[1-9]\d*,10\d KiB,[\d.]+ (Ki)?B,0,1$/.test(all("#tenants :is(th, td)").filter(e => e.checkVisibility()).map(e => e.textContent).join())`)
	b.resize(360)
	b.await(`innerWidth == 360 && all("html, section").every(e => e.scrollWidth <= e.clientWidth)`)
	b.shoot("tenants")
	b.resize(1240)
}

package dashboard_test

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/ops/inprocess"
	"github.com/sgtdb/sgt/node"
)

const markupKey = `<img src=x onerror=alert(1)>`

var screenshots = flag.String("screenshots", "", "keep pictures of the page in this `folder`")

func TestPageUnderLoadAndThroughAFailover(t *testing.T) {
	b := openBrowser(t)
	c := inprocess.Start(t, 3, 2, func(cfg *node.Config) { cfg.HTTP = "127.0.0.1:0" })
	defer load(t, c.Dial())()
	leader := c.Leader().Member

	b.visit("http://" + leader.Http)
	b.await(`text("#health") == "healthy" && all("#nodes tr").length == 5`)
	b.await(`text("[data-state=leader] th") == %q && text("[data-name=s1] td:last-child") == "256"`, leader.Name)
	b.await(`all(".figure b").filter(b => parseFloat(b.textContent) > 0).length == 4 && all(".chart .area").length >= 4`)
	for _, where := range []string{"#hot", "#cycles"} {
		b.await(`all("%s code").some(code => code.textContent == %q)`, where, markupKey)
	}
	b.await(`all("#hot code").some(code => code.textContent == %q)`, `"raw\xff\x00"`)
	b.await(`all("#cycles li").some(li => /^checkout read .* before restock overwrote it$/.test(li.textContent))`)
	b.await(`all("#cycles h3").some(title => title.textContent.startsWith(%q))`, markupKey+" aborted")
	b.await(`all(".ring .aborted").length > 0 && all("main img").length == 0`)
	b.shoot("load")

	// The page needs a new policy to reach a new coordinator, and greets all four.
	c.Define(node.Coordinator, "c4").HTTP = "127.0.0.1:0"
	c.StartNode("c4")
	b.await(`new Set(performance.getEntriesByType("resource").filter(r => r.responseStatus == 200).map(r => new URL(r.name).host)).size == 4`)

	c.Stop(leader.Name) // which served the page
	b.await(`text("[data-state=down] th") == %q && text("[data-state=leader] th") && !text("#source").includes(%q)`, leader.Name, leader.Http)
	b.await(`parseFloat(text("#commits b")) > 0 && all("#commits .area").length >= 2`)
	b.shoot("failover")
	if problems := b.problems(); len(problems) > 0 {
		t.Errorf("the console has %q", problems)
	}

	foreign := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "<!doctype html>") }))
	defer foreign.Close()
	b.visit(foreign.URL)
	testForeignPage(b, c)
}

func testForeignPage(b *browser, c *inprocess.Cluster) {
	target := "http://" + c.Leader().Member.Http
	script := fmt.Sprintf(`Promise.allSettled([
		fetch("/"), fetch("%[1]s/dashboard/state"), fetch("%[1]s/v1/kv/account/1"), fetch("%[1]s/v1/kv/account/1", {mode: "no-cors"}),
		fetch("%[1]s/v1/kv/planted", {method: "PUT", body: "x"}), fetch("%[1]s/v1/txn", {method: "POST"}),
	]).then(results => results.map(r => r.status).join(" "))`, target)
	got, err := chromedp.Run(b.ctx, chromedp.Evaluate[string](script, chromedp.EvalAwaitPromise))
	if want := "fulfilled rejected rejected rejected rejected rejected"; err != nil || got != want {
		b.t.Errorf("a foreign page's requests were %s, %v; want %s", got, err, want)
	}
}

// load runs transactions that read one key and write that or another, until stop.
func load(t *testing.T, db *client.DB) (stop func()) {
	keys := []string{markupKey, markupKey, "raw\xff\x00", "account/1", "account/1", "account/2", "stock/lamp", "orders/next"}
	labels := []string{"checkout", "restock", markupKey}
	ctx, cancel := context.WithCancel(t.Context())
	var wg sync.WaitGroup
	for seed := range uint64(6) {
		random := rand.New(rand.NewPCG(seed, 0))
		wg.Go(func() {
			for ctx.Err() == nil {
				_ = db.Update(ctx, func(tx *client.Tx) error { // the page shows whether these commit
					tx.SetLabel(labels[seed%3])
					if _, err := tx.GetMany(ctx, []byte(keys[random.IntN(len(keys))])); err != nil {
						return err
					}
					link.Sleep(ctx, time.Duration(random.IntN(60))*time.Millisecond)
					return tx.Put([]byte(keys[random.IntN(len(keys))]), []byte("1"))
				})
			}
		})
	}
	return func() { cancel(); wg.Wait() }
}

type browser struct {
	t        *testing.T
	ctx      context.Context
	problems func() []string // stops listening to the console
}

func findChromium(t *testing.T) string {
	for _, name := range []string{"chromium", "chromium-browser", "google-chrome"} {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	if os.Getenv("CI") != "" {
		t.Fatal("CI is set, and no chromium is on PATH")
	}
	t.Skip("no chromium is on PATH; install it to test the dashboard")
	return ""
}

func openBrowser(t *testing.T) *browser {
	ctx, cancel := chromedp.NewExecAllocator(context.Background(), append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(findChromium(t)), chromedp.DisableGPU, chromedp.WindowSize(1240, 900), chromedp.WSURLReadTimeout(time.Minute),
		chromedp.Flag("no-sandbox", os.Geteuid() == 0), chromedp.Flag("disable-component-update", true), chromedp.Flag("disable-quic", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))...)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewContext(ctx)
	t.Cleanup(cancel)
	ctx, cancel = context.WithTimeout(ctx, 3*time.Minute)
	t.Cleanup(cancel)
	if err := chromedp.Do(ctx); err != nil {
		t.Fatalf("chromium does not start: %v", err)
	}

	listening, stop := context.WithCancel(ctx)
	messages, heard := chromedp.Console(listening), make(chan []string, 1)
	go func() {
		var problems []string
		for m, err := range messages {
			if err == nil && m.Source != "network" { // a stopped node refuses connections
				problems = append(problems, m.Text)
			}
		}
		heard <- problems
	}()
	t.Cleanup(stop)
	return &browser{t, ctx, func() []string { stop(); return <-heard }}
}

func (b *browser) visit(url string) {
	b.t.Helper()
	if err := chromedp.Do(b.ctx, chromedp.Navigate(url)); err != nil {
		b.t.Fatal(err)
	}
}

// await waits for a condition in JavaScript, which may use all and text.
func (b *browser) await(format string, args ...any) {
	b.t.Helper()
	condition := fmt.Sprintf(format, args...)
	script := `{const all = s => [...document.querySelectorAll(s)], text = s => all(s)[0]?.textContent ?? ""; Boolean(` + condition + `)}`
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(100 * time.Millisecond) {
		holds, err := chromedp.Run(b.ctx, chromedp.Evaluate[bool](script))
		if holds {
			return
		}
		if b.ctx.Err() != nil || time.Now().After(deadline) { // a reload may fail one evaluation
			page, _ := chromedp.Run(b.ctx, chromedp.Evaluate[string]("document.body.innerText"))
			b.t.Fatalf("%s does not hold: %v\nconsole: %q\n%s", condition, err, b.problems(), page)
		}
	}
}

// shoot first lets the charts fill.
func (b *browser) shoot(name string) {
	if *screenshots == "" {
		return
	}
	time.Sleep(12 * time.Second)
	for _, scheme := range []string{"light", "dark"} {
		media := emulation.SetEmulatedMediaParams{Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}}}
		if _, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia, media); err != nil {
			b.t.Fatal(err)
		}
		picture, err := chromedp.Run(b.ctx, chromedp.FullScreenshot(100))
		if err == nil {
			err = os.WriteFile(filepath.Join(*screenshots, name+"-"+scheme+".png"), picture, 0o644)
		}
		if err != nil {
			b.t.Fatal(err)
		}
	}
}

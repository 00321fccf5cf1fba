package dashboard_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/ops/inprocess"
	"github.com/sgtdb/sgt/internal/wake"
	"github.com/sgtdb/sgt/node"
)

const markupKey = `<img src=x onerror=alert(1)>`

func TestPage(t *testing.T) {
	authority := t.TempDir()
	b := openBrowser(t, func(home string) { installCertificate(t, authority, home) })
	t.Run("NewClusterOverTLS", func(t *testing.T) { testNewClusterOverTLS(b.in(t), authority) })
	t.Run("UnderLoadAndThroughAFailover", func(t *testing.T) { testUnderLoad(b.in(t)) })
}

func testUnderLoad(b *browser) {
	t := b.t
	c := inprocess.Start(t, 3, 2, func(cfg *node.Config) { cfg.HTTP, cfg.Zone = "127.0.0.1:0", "zone-"+cfg.Name })
	db := c.Dial()
	defer load(t, db)()
	leader := c.Leader().Member

	b.visit("http://" + leader.Http)
	b.await(`text("#health") == "healthy" && all("#nodes tr").length == 5 && text("#leader") == "%s leads"`, leader.Name)
	b.await(`text("[data-name=%s] .pill") == "leader" && text("[data-name=s1] [data-column=slots]") == "256"`, leader.Name)
	b.await(`text("[data-name=s1] [data-column=zone]") == "zone-s1" && text("[data-name=s1] [data-column=version]") == %q`, c.Leader().Version)
	b.await(`/B, .*B free$/.test(text("[data-name=s1] [data-column=disk]")) && /^\d/.test(text("[data-name=s1] [data-column=lag]"))`)
	b.await(`all(".figure b").filter(b => parseFloat(b.textContent) > 0).length == 4 && all(".chart .area").length >= 4`)
	b.await(`!all("#welcome, #tenants").some(e => e.checkVisibility())`)
	testConflicts(b, db)
	testKeyBrowser(b, db)
	testChartsWithoutAMouse(b)
	b.shoot("wide")
	b.resize(360)
	b.await(`innerWidth == 360 && all("html, section").every(e => e.scrollWidth <= e.clientWidth)`)
	b.shoot("narrow")
	b.resize(1240)

	// The page needs a new policy to reach a new coordinator, and asks all four.
	c.Define(node.Coordinator, "c4").HTTP = "127.0.0.1:0"
	c.StartNode("c4")
	b.await(`new Set(performance.getEntriesByType("resource").filter(r => r.responseStatus == 200).map(r => new URL(r.name).host)).size == 4`)

	c.Stop(leader.Name) // which served the page
	b.await(`text("[data-name=%s] .pill") == "down" && text("[data-state=leader] th") && !text("#source").includes(%q)`, leader.Name, leader.Http)
	b.await(`parseFloat(text("#commits b")) > 0 && all("#commits .area").length >= 2 && having("#events .problem", "%s is down")`, leader.Name)
	b.await(`all("#health.warn").length == 1 && all("#obstacle a").length == 3 && text("#leader") != "%s leads"`, leader.Name)

	// A page that opens now, even on a node that has just restarted, has all that went before.
	restarted := c.StartNode(leader.Name).HTTPAddr()
	b.visit("http://" + restarted)
	b.await(`having("#events .election", "was elected") && all("#commits .election").length > 0 && !text("#source").includes(%q)`, restarted)
	b.await(`all("#commits .area").length >= 2 && having("#labels tr", "link 0")`)
	b.shoot("failover")
	testTurningFromAPausedCoordinator(b)
	if problems := b.problems(); len(problems) > 0 {
		t.Errorf("the console has %q", problems)
	}

	foreign := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "<!doctype html>") }))
	defer foreign.Close()
	b.visit(foreign.URL)
	testForeignPage(b, c)
}

func testConflicts(b *browser, db *client.DB) {
	const length = 20
	abortOnALongCycle(b.t, db, length)
	b.await(`/ loses most, to /.test(text("#verdict")) && having("#labels tr", %q) && !all("#all-groups")[0].hidden`, markupKey)
	b.run(`all("#all-groups")[0].click()`)
	b.await(`having("#groups .key", %q) && having("#groups .loser", %[1]q) && having("#groups .key", %q)`, markupKey, `"raw\xff\x00"`)
	b.await(`having("#groups [data-column=held]", "s") && having("#groups summary", "link 19link 18chain/191")`)

	b.run(`having("#groups summary", "chain/19").click()`)
	b.await(`all("#groups [open] li").length == %d && all("#groups [open] .ring .txn").length == %[1]d`, length)
	b.await(`text("#groups [open] li") == "T1 link 19 read chain/19 before T2 link 18 overwrote it"`)
	b.await(`all("#groups [open] :is(article, ol)").every(e => e.scrollHeight <= e.clientHeight)`)

	// It stays open among the few that are shown, while the rest is renewed.
	source := b.run(`all("#groups summary").find(row => row.textContent.includes(%q) && row.querySelector("progress").value > 0).click();
		all("#all-groups")[0].click();
		return text("#source")`, markupKey)
	b.await(`text("#source") != %q && all("#groups [open] .ring").length == 2 && all("main img").length == 0`, source)
	b.run(`having("#groups details", "chain/19").querySelector("button:last-child").click()`)
	b.await(`text("#keys .key") == "chain/19" && all("#keys details").length == 1`)

	// It also stays, with the focus, once its group is no longer listed.
	if got := b.run(`const {showConflicts} = await import("/dashboard/conflicts.js");
		const row = having("#groups details", "chain/19"), latest = row.querySelector("button");
		latest.focus();
		latest.click();
		showConflicts({history: {groups: []}});
		return [all("#groups .gone").length, all("#groups details").length, row.isConnected, document.activeElement == latest]`); got != "2,2,true,true" {
		b.t.Errorf("rows that are gone, rows, whether the open one stays and whether its focus does: %s", got)
	}
	b.await(`all("#groups .gone").length == 0 && all("#groups [open]").length == 2`)
}

func testChartsWithoutAMouse(b *browser) {
	const plot = `all("#commits .plot")[0]`
	b.await(plot + `.ariaValueMax >= 1`)
	b.run(plot + `.focus()`)
	b.press(kb.Home)
	b.await(plot + `.ariaValueNow == 0 && all(".pointer").length == 4 && /^at \d\d:/.test(text("#aborts .pointed"))`)
	b.press(kb.ArrowRight)
	b.await(plot + `.ariaValueNow == 1 && document.activeElement == ` + plot)
	b.press(kb.Escape)
	b.await(`all(".pointer").length == 0`)

	b.tap("#stale .plot", 0.01)
	// The values outlast a poll, which here the page makes at its own pace.
	b.run(`await new Promise(resume => new MutationObserver(resume).observe(all("#source")[0], {childList: true}))`)
	b.await(`all(".pointer").length == 4 && ` + plot + `.ariaValueNow == 0`)
	b.tap("h1", 0.5)
	b.await(`all(".pointer").length == 0`)
}

// testTurningFromAPausedCoordinator alters the answers, since a node in this process cannot
// be paused: the page's own has the longest history, but has missed all of it.
func testTurningFromAPausedCoordinator(b *browser) {
	if got := b.run(`const {poll} = await import("/dashboard/poll.js?afresh"), real = fetch;
		window.fetch = async (url, options) => {
			const state = await (await real(url, options)).json();
			return Response.json(url.startsWith(location.origin) ? {...state, recorded_ms: 9e5, missed_ms: 9e5} : state);
		};
		for (let polls = 0; polls < 100 && (await poll(1)).origin == location.origin; polls++) await new Promise(resume => setTimeout(resume, 100));
		const {origin} = await poll(1);
		window.fetch = real;
		return origin != location.origin`); got != "true" {
		b.t.Error("the page stays with a coordinator that has missed what others have seen")
	}
}

// abortOnALongCycle has each transaction overwrite what the next has read.
func abortOnALongCycle(t *testing.T, db *client.DB, length int) {
	key := func(i int) []byte { return fmt.Append(nil, "chain/", i%length) }
	var chain []*client.Tx
	for i := range length {
		chain = append(chain, db.Begin())
		chain[i].SetLabel(fmt.Sprint("link ", i))
		if _, err := chain[i].GetMany(t.Context(), key(i)); err != nil {
			t.Fatal(err)
		}
	}
	for i, tx := range chain {
		if err := errors.Join(tx.Put(key(i+1), nil), tx.Commit(t.Context())); (err != nil) != (i == length-1) {
			t.Fatalf("link %d: %v", i, err)
		}
	}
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
	keys := []string{markupKey, markupKey, "raw\xff\x00", "account/1"} // few, so that the page has a row for each group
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
					wake.Sleep(ctx, time.Duration(random.IntN(60))*time.Millisecond)
					return tx.Put([]byte(keys[random.IntN(len(keys))]), []byte("1"))
				})
			}
		})
	}
	return func() { cancel(); wg.Wait() }
}

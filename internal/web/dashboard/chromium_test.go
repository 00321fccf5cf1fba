package dashboard_test

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/chromedp"
)

var screenshots = flag.String("screenshots", "", "keep pictures of the page in this `folder`")

type browser struct {
	t        *testing.T
	ctx      context.Context
	problems func() []string // stops listening to the console
}

// findProgram returns the first of the names that is on PATH.
func findProgram(t *testing.T, names ...string) string {
	for _, name := range names {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	if os.Getenv("CI") != "" {
		t.Fatalf("CI is set, and no %s is on PATH", names[0])
	}
	t.Skipf("no %s is on PATH; install it to test the dashboard", names[0])
	return ""
}

// preferences have the browser show its client certificate without asking.
const preferences = `{"profile": {"content_settings": {"exceptions": {"auto_select_certificate": {"*,*": {"setting": {"filters": [{}]}}}}}}}`

// openBrowser calls furnish with the browser's home folder before it starts.
func openBrowser(t *testing.T, furnish func(home string)) *browser {
	program, home := findProgram(t, "chromium", "chromium-browser", "google-chrome"), t.TempDir()
	profile := filepath.Join(home, "profile", "Default")
	if err := errors.Join(os.MkdirAll(profile, 0o700), os.WriteFile(filepath.Join(profile, "Preferences"), []byte(preferences), 0o600)); err != nil {
		t.Fatal(err)
	}
	furnish(home)
	ctx, cancel := chromedp.NewExecAllocator(context.Background(), append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(program), chromedp.Env("HOME="+home), chromedp.UserDataDir(filepath.Dir(profile)),
		chromedp.DisableGPU, chromedp.WindowSize(1240, 900), chromedp.WSURLReadTimeout(time.Minute),
		chromedp.Flag("no-sandbox", os.Geteuid() == 0), chromedp.Flag("disable-component-update", true), chromedp.Flag("disable-quic", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))...)
	t.Cleanup(cancel)
	tab, cancel := chromedp.NewContext(ctx)
	t.Cleanup(cancel)
	ctx, cancel = context.WithTimeout(tab, 5*time.Minute)
	t.Cleanup(cancel)
	if err := chromedp.Do(ctx); err != nil {
		t.Fatalf("chromium does not start: %v", err)
	}
	t.Cleanup(func() { _ = chromedp.Cancel(tab) }) // so that it has stopped writing to its home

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
	return &browser{t, ctx, sync.OnceValue(func() []string { stop(); return <-heard })}
}

// in returns the same browser for a subtest.
func (b *browser) in(t *testing.T) *browser { return &browser{t, b.ctx, b.problems} }

func (b *browser) visit(url string) {
	b.t.Helper()
	if err := chromedp.Do(b.ctx, chromedp.Navigate(url)); err != nil {
		b.t.Fatal(err)
	}
}

// prelude is what the tests' JavaScript may use.
const prelude = `const all = s => [...document.querySelectorAll(s)], text = s => all(s)[0]?.textContent ?? "",
	having = (s, part) => all(s).find(e => e.textContent.includes(part)),
	off = s => all(s)[0].ariaDisabled == "true";`

// run runs JavaScript, and returns what that returns as a string.
func (b *browser) run(format string, args ...any) string {
	b.t.Helper()
	script := `(async () => {` + prelude + fmt.Sprintf(format, args...) + `})().then(String)`
	result, err := chromedp.Run(b.ctx, chromedp.Evaluate[string](script, chromedp.EvalAwaitPromise))
	if err != nil {
		b.t.Fatalf("%s: %v", script, err)
	}
	return result
}

func (b *browser) resize(width int64) {
	b.t.Helper()
	if _, err := chromedp.Call(b.ctx, emulation.SetDeviceMetricsOverride, emulation.SetDeviceMetricsOverrideParams{Width: width, Height: 900}); err != nil {
		b.t.Fatal(err)
	}
}

// press presses a key of the keyboard.
func (b *browser) press(key string) {
	b.t.Helper()
	if err := chromedp.Do(b.ctx, chromedp.KeyEvent(key)); err != nil {
		b.t.Fatal(err)
	}
}

// tap touches an element at a share of its width.
func (b *browser) tap(selector string, across float64) {
	b.t.Helper()
	var at input.TouchPoint
	place := b.run(`all(%q)[0].scrollIntoView({block: "center"}); const box = all(%[1]q)[0].getBoundingClientRect();
		return (box.left + %v * box.width) + " " + (box.top + box.height / 2)`, selector, across)
	_, err := fmt.Sscan(place, &at.X, &at.Y)
	for _, event := range []input.DispatchTouchEventParams{{Type: "touchStart", TouchPoints: []*input.TouchPoint{&at}}, {Type: "touchEnd", TouchPoints: []*input.TouchPoint{}}} {
		if err == nil {
			_, err = chromedp.Call(b.ctx, input.DispatchTouchEvent, event)
		}
	}
	if err != nil {
		b.t.Fatal(err)
	}
}

// hurry has the page poll now, as it does when its tab comes to the front.
const hurry = `document.dispatchEvent(new Event("visibilitychange"))`

// await waits for a condition in JavaScript.
func (b *browser) await(format string, args ...any) {
	b.t.Helper()
	condition := fmt.Sprintf(format, args...)
	script := `{` + prelude + `Boolean(` + condition + `) || !` + hurry + `}`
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

func (b *browser) shoot(name string) {
	if *screenshots == "" {
		return
	}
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

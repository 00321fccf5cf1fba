package main

import (
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/chaos/crash"
	"github.com/sgtdb/sgt/internal/ops/localcluster"
)

var runSlowCommands = flag.Bool("slow-commands", false, "also run the manual's commands that take long")

// TestManualShellBlocks runs each page's sh and console blocks, in order, in one
// shell and an empty folder. Only the ports from 7400 to 7599 are replaced.
//
//   - In an sh block, every command must succeed.
//   - In a console block, the output must be as shown, where "..." stands for any text.
//     "$ cat FILE" first creates the file, if there is none, from the output that is shown.
//   - A text block with the columns "Terminal 1" and "Terminal 2" is typed into two sgt shells.
//   - A page that starts no cluster finds an empty default one.
//
// manual_skips_test.go lists what does not run here.
func TestManualShellBlocks(t *testing.T) {
	t.Parallel()
	// Under the race detector, the test binary would take three times as long to start.
	binary := filepath.Join(t.TempDir(), "sgt")
	if out, err := exec.CommandContext(t.Context(), "go", "build", "-buildvcs=false", "-ldflags=-s", "-o", binary, ".").CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	shared := newReader(t, binary, basePort(t))
	shared.follow([]shellStep{{place: "the shared cluster", command: "sgt cluster up --detach\n"}})
	db, err := client.Dial(t.Context(), []string{fmt.Sprintf("127.0.0.1:%d", shared.base)})
	if err != nil {
		t.Fatal(err)
	}
	defer db.Close()

	for _, page := range manualPages(t) {
		t.Run(page.path, func(t *testing.T) {
			steps := stepsToRun(t, page)
			switch {
			case len(steps) == 0:
			case slices.ContainsFunc(steps, startsNodes):
				t.Parallel()
				newReader(t, binary, basePort(t)).follow(steps)
			default:
				deleteAllKeys(t, db)
				newReader(t, binary, shared.base).follow(steps)
			}
			for _, block := range page.blocks {
				if block.showsTwoTerminals() {
					newReader(t, binary, shared.base).followTwoTerminals(block)
				}
			}
		})
	}
}

var startCommands = regexp.MustCompile(`\bsgt (cluster up|node|coordinator)\b`)

func startsNodes(step shellStep) bool { return startCommands.MatchString(step.command) }

func deleteAllKeys(t *testing.T, db *client.DB) {
	err := db.Update(t.Context(), func(tx *client.Tx) error {
		for kv, err := range tx.Scan(t.Context(), client.Range{}) {
			if err == nil {
				err = tx.Delete(kv.Key)
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
}

// stepsToRun fails the test at a block that is neither fit to run nor listed.
func stepsToRun(t *testing.T, page manualPage) (steps []shellStep) {
	root, err := filepath.Abs(moduleRoot)
	if err != nil {
		t.Fatal(err)
	}
	for _, block := range page.blocks {
		switch {
		case isNotRun(page, block), block.language == "text", block.language == "go":
		case block.language == "json":
			if !json.Valid([]byte(block.code)) {
				t.Errorf("%s: this is not JSON", block.place)
			}
		case !block.isShell():
			t.Errorf("%s: nothing runs a block in the language %q; list it in manual_skips_test.go", block.place, block.language)
		default:
			for _, step := range block.steps(t) {
				slow := isSlow(page, step)
				switch reason := unfitToRun(step); {
				case slow && !*runSlowCommands:
					continue
				case strings.HasPrefix(step.command, "openssl ") && !hasOpenSSL3(t):
					t.Skipf("%s needs OpenSSL 3", step.place)
				case slow && needsCheckout.MatchString(step.command):
					step.command = fmt.Sprintf("(cd '%s' && export HOME='%s' && %s)\n", root, os.Getenv("HOME"), step.command)
				case reason != "":
					t.Errorf("%s: %s; change the block, or list it in manual_skips_test.go", block.place, reason)
				}
				steps = append(steps, step)
			}
		}
	}
	if t.Failed() {
		t.FailNow()
	}
	return steps
}

func hasOpenSSL3(t *testing.T) bool {
	version, err := exec.CommandContext(t.Context(), "openssl", "version").Output()
	return err == nil && strings.HasPrefix(string(version), "OpenSSL 3")
}

var (
	needsCheckout    = regexp.MustCompile(`^(go |make |scripts/)`)
	harmlessPrograms = strings.Fields("[ base64 cat cmp cp curl cut diff echo grep gunzip gzip head kill mkdir openssl printf seq sleep sort tail test tr wait wc")
	networkAddress   = regexp.MustCompile(`://[\w.:-]+|\b(\d+\.){3}\d+(:\d+)?|\b[a-zA-Z][\w.-]*:\d{4,5}\b`)
	replacedAddress  = regexp.MustCompile(`^(://)?(127\.0\.0\.1|localhost)(:7[45]\d\d)$|^127\.0\.0\.1$`)
	replacedPort     = regexp.MustCompile(`\b7[45]\d\d\b`)
	absolutePath     = regexp.MustCompile(`(^|[\s=<>])(/(etc|home|opt|run|srv|tmp|usr|var)\b\S*)`)
)

// unfitToRun guards against a new block that would reach beyond the test's folder and ports.
func unfitToRun(step shellStep) string {
	for _, call := range step.calls {
		if !isSgt(call[0]) && !slices.Contains(harmlessPrograms, call[0]) {
			return "it runs " + call[0]
		}
		if call[0] == "curl" && !networkAddress.MatchString(step.command) {
			return "it gives curl an address that the test cannot check"
		}
	}
	for _, addr := range networkAddress.FindAllString(step.command, -1) {
		// A certificate only names its host.
		if !replacedAddress.MatchString(addr) && !strings.HasPrefix(step.command, "sgt certs ") {
			return "it uses the address " + addr
		}
	}
	if m := absolutePath.FindStringSubmatch(step.command); m != nil {
		return "it uses the path " + m[2]
	}
	return ""
}

// manualReader follows a page in a folder of its own.
type manualReader struct {
	t           *testing.T
	dir         string
	base, other int // stand for the ports 7400 and 7500
}

// sgtWrapper replaces the one default port that no environment variable sets.
const sgtWrapper = `#!/bin/sh
case "$* " in
*--base-port*) ;;
"cluster up "*) set -- "$@" --base-port %d ;;
esac
exec '%s' "$@"
`

func newReader(t *testing.T, binary string, base int) *manualReader {
	r := &manualReader{t: t, dir: t.TempDir(), base: base, other: basePort(t)}
	err := os.Mkdir(filepath.Join(r.dir, "bin"), 0o700)
	if err == nil {
		// No process may be forked while the script is open, or it could not be run.
		syscall.ForkLock.RLock()
		err = os.WriteFile(filepath.Join(r.dir, "bin", "sgt"), fmt.Appendf(nil, sgtWrapper, base, binary), 0o700)
		syscall.ForkLock.RUnlock()
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		layouts, _ := filepath.Glob(filepath.Join(r.dir, "*", "cluster.json"))
		for _, layout := range layouts {
			cluster, err := localcluster.At(filepath.Dir(layout))
			if err == nil {
				err = cluster.Down(context.Background())
			}
			if err != nil {
				t.Error(err)
			}
			checkLogs(t, filepath.Dir(layout))
		}
	})
	return r
}

func (r *manualReader) withOwnPorts(text string) string {
	return replacedPort.ReplaceAllStringFunc(text, func(digits string) string {
		port, _ := strconv.Atoi(digits) // the pattern has only digits
		if port >= 7500 {
			return strconv.Itoa(r.other + port - 7500)
		}
		return strconv.Itoa(r.base + port - 7400)
	})
}

func (r *manualReader) environment() []string {
	goSettings := slices.DeleteFunc(os.Environ(), func(variable string) bool { return !strings.HasPrefix(variable, "GO") })
	return append(goSettings,
		"PATH="+filepath.Join(r.dir, "bin")+":"+os.Getenv("PATH"), "HOME="+r.dir, "TMPDIR="+r.dir,
		r.withOwnPorts("SGT_ADDR="+defaultAddrs), r.withOwnPorts("SGT_LISTEN="+defaultAddr),
	)
}

var (
	showsFile = regexp.MustCompile(`^cat ([\w.-]+)\n$`)
	stepEnd   = regexp.MustCompile(`(?s)(.*?)\x00exit (\d+)\x00`)
)

// follow runs the steps, and reports each that goes otherwise than the page says.
func (r *manualReader) follow(steps []shellStep) {
	var script strings.Builder
	for _, step := range steps {
		if m := showsFile.FindStringSubmatch(step.command); m != nil && step.shown {
			fmt.Fprintf(&script, "[ -e %s ] || cat > %[1]s <<'END OF FILE'\n%sEND OF FILE\n", m[1], step.output)
		}
		script.WriteString(step.command + `printf '\0exit %d\0' $?` + "\n")
	}
	script.WriteString("kill -9 $(jobs -p); wait\n") // before their folders are removed
	transcript := r.bash(r.withOwnPorts(script.String()))
	if report := crash.Report(transcript); report != "" {
		r.t.Errorf("%.6000s", report)
	}
	results := stepEnd.FindAllStringSubmatch(transcript, -1)
	for i, step := range steps {
		if i == len(results) {
			r.t.Fatalf("%s: this never ended: %s%s", step.place, step.command, stepEnd.ReplaceAllString(transcript, ""))
		}
		got, code, want := results[i][1], results[i][2], r.withOwnPorts(step.output)
		if step.shown && !outputMatches(got, want) {
			r.t.Errorf("%s: %sgot\n%s\nwant\n%s", step.place, step.command, got, want)
		} else if code != "0" && want == "" {
			r.t.Errorf("%s: %sexited with %s:\n%s", step.place, step.command, code, got)
		}
	}
}

// bash returns all that the script printed, and ends what it left in the background.
func (r *manualReader) bash(script string) string {
	transcript, err := os.Create(filepath.Join(r.t.TempDir(), "transcript"))
	if err != nil {
		r.t.Fatal(err)
	}
	defer transcript.Close()
	limit := 3 * patience
	if *runSlowCommands {
		limit = time.Hour
	}
	ctx, cancel := context.WithTimeout(r.t.Context(), limit)
	defer cancel()
	cmd := exec.CommandContext(ctx, "bash", "-c", script)
	cmd.Dir, cmd.Env, cmd.Stdout, cmd.Stderr = r.dir, r.environment(), transcript, transcript
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	if err := cmd.Start(); err != nil {
		r.t.Fatal(err)
	}
	_ = cmd.Wait()                                      // the transcript says how far it got
	_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) // for a script that ran out of time
	return readPage(r.t, transcript.Name())
}

var spaceAtLineEnd = regexp.MustCompile(`(?m)[ \r]+$`)

// outputMatches ignores what a reader cannot see: white space at the ends of lines, and at the very end.
func outputMatches(got, want string) bool {
	visible := func(s string) string { return strings.TrimRight(spaceAtLineEnd.ReplaceAllString(s, ""), "\n") }
	pattern := strings.ReplaceAll(regexp.QuoteMeta(visible(want)), `\.\.\.`, ".*")
	return regexp.MustCompile(`(?s)\A` + pattern + `\z`).MatchString(visible(got))
}

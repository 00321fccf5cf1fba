package main

import (
	"slices"
	"strings"
	"testing"
)

// skip names code on a page by some text in it.
type skip struct {
	page, text string
	reason     string
	coveredBy  string // the test or script that runs it, or the same commands, if one does
}

// notRun lists the blocks that the tests of the manual leave out. The text may
// be the block's opening fence, to name all blocks in one language.
var notRun = []skip{
	{"README.md", "make test", "it runs this test", ".ci/run"},
	{"CONTRIBUTING.md", "make test", "it runs this test", ".ci/run"},
	{"docs/tutorial.md", "```go", "the blocks make one program", "internal/tutorial_test.go"},
	{"docs/http.md", "```python", "another test runs it, three times at once", "node/http_docs_test.go"},
	{"docs/python.md", "```python", "the package's own tests run them", "clients/python/tests/test_manual.py"},
	{"docs/operations.md", "10.77.0.1:74", "it needs three hosts", "scripts/netns.sh"},
	{"docs/monitoring.md", "10.77.0.1:74", "it needs three hosts", "scripts/netns.sh"},
	{"docs/failures.md", "10.77.0.1:74", "it needs three hosts", "scripts/netns.sh"},
	{"docs/kubernetes.md", "kube-apiserver --etcd-servers", "it needs Kubernetes and three hosts", "scripts/kubernetes.sh"},
	{"docs/kubernetes.md", "make test-kine", "they need Kubernetes, or take minutes to compile", "Makefile"},
	{"docs/operations.md", "rsync -r", "it needs three hosts", "scripts/netns.sh"},
	{"docs/operations.md", "dpkg --install", "it needs root and systemd", "packaging/check.sh"},
	{"docs/operations.md", "buildah build", "it needs buildah and a release archive", "packaging/check.sh"},
}

// slowCommands lists single commands that run only with the following. Those that
// begin with go, make or scripts/ run in the checkout.
//
//	go test ./cmd/sgt -run ManualShellBlocks -timeout 1h -slow-commands
var slowCommands = []skip{
	{"README.md", "scripts/sim.sh", "its build takes minutes; make test-sim runs it", "Makefile"},
	{"docs/faults.md", "sgt chaos", "it takes 30 s or more", "cmd/sgt/testdata/chaos.txtar"},
	{"docs/faults.md", "scripts/chaos-seeds.sh", "it makes 100 runs", "cmd/sgt/testdata/chaos.txtar"},
	{"docs/faults.md", "scripts/sim.sh", "its build takes minutes; make test-sim runs it", "Makefile"},
	{"docs/recipes.md", "go run ./examples/queue", "it builds a program", "examples/queue"},
}

func (s skip) names(page manualPage, code string) bool {
	return s.page == page.path && strings.Contains(code, s.text)
}

func (b codeBlock) fenced() string { return "```" + b.language + "\n" + b.code }

func isNotRun(page manualPage, block codeBlock) bool {
	return slices.ContainsFunc(notRun, func(s skip) bool { return s.names(page, block.fenced()) })
}

func isSlow(page manualPage, step shellStep) bool {
	return slices.ContainsFunc(slowCommands, func(s skip) bool { return s.names(page, step.command) })
}

func TestManualSkipsAreCurrent(t *testing.T) {
	pages := manualPages(t)
	for _, s := range slices.Concat(notRun, slowCommands) {
		if !slices.ContainsFunc(pages, func(page manualPage) bool {
			return slices.ContainsFunc(page.blocks, func(block codeBlock) bool { return s.names(page, block.fenced()) })
		}) {
			t.Errorf("%s has no block with %q", s.page, s.text)
		}
		if s.reason == "" || !inModule(s.coveredBy) {
			t.Errorf("%s, %q: it needs a reason, and %q must exist", s.page, s.text, s.coveredBy)
		}
	}
}

package main

// The manual_*_test.go files hold the Markdown pages to the product. This one
// reads the pages.

import (
	"bytes"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/yuin/goldmark"
	"github.com/yuin/goldmark/ast"
	mdtext "github.com/yuin/goldmark/text"
	"mvdan.cc/sh/v3/syntax"
)

const moduleRoot = "../.."

// manualPage is what the tests need of one Markdown file.
type manualPage struct {
	path    string // from the module's root
	blocks  []codeBlock
	spans   []string // code within sentences and tables
	links   []string
	anchors map[string]bool
}

type codeBlock struct {
	place          string // PATH:LINE
	language, code string
}

// manualPages reads every Markdown file of the module.
func manualPages(t *testing.T) (pages []manualPage) {
	t.Helper()
	for _, path := range moduleFiles(t, ".md") {
		pages = append(pages, parseManualPage(path, []byte(readPage(t, filepath.Join(moduleRoot, path)))))
	}
	return pages
}

// moduleFiles returns the paths, from the module's root, of the sources that have one of the endings.
func moduleFiles(t *testing.T, endings ...string) (paths []string) {
	t.Helper()
	err := fs.WalkDir(os.DirFS(moduleRoot), ".", func(path string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && !holdsSources(path):
			return fs.SkipDir
		case slices.Contains(endings, filepath.Ext(path)):
			paths = append(paths, path)
		}
		return nil
	})
	if err != nil || len(paths) == 0 {
		t.Fatalf("found %d files that end with %v: %v", len(paths), endings, err)
	}
	return paths
}

func holdsSources(dir string) bool {
	hidden := dir != "." && strings.HasPrefix(filepath.Base(dir), ".")
	return !hidden && dir != "bin" && dir != "dist" && filepath.Base(dir) != "node_modules"
}

func readPage(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func parseManualPage(path string, source []byte) manualPage {
	page := manualPage{path: path, anchors: map[string]bool{}}
	addBlock := func(n ast.Node, language []byte) {
		line := 0
		if n.Lines().Len() > 0 {
			line = bytes.Count(source[:n.Lines().At(0).Start], []byte("\n"))
		}
		page.blocks = append(page.blocks, codeBlock{fmt.Sprintf("%s:%d", path, line), string(language), string(n.Lines().Value(source))})
	}
	var visit func(ast.Node)
	visit = func(n ast.Node) {
		switch n := n.(type) {
		case *ast.FencedCodeBlock:
			addBlock(n, n.Language(source))
		case *ast.CodeBlock:
			addBlock(n, nil)
		case *ast.CodeSpan:
			page.spans = append(page.spans, plainText(n, source))
		case *ast.Link:
			page.links = append(page.links, string(n.Destination))
		case *ast.Image:
			page.links = append(page.links, string(n.Destination))
		case *ast.Heading:
			page.addAnchor(plainText(n, source))
		}
		for child := n.FirstChild(); child != nil; child = child.NextSibling() {
			visit(child)
		}
	}
	visit(goldmark.DefaultParser().Parse(mdtext.NewReader(source)))
	return page
}

func plainText(n ast.Node, source []byte) (text string) {
	if leaf, ok := n.(*ast.Text); ok {
		return string(leaf.Value(source))
	}
	for child := n.FirstChild(); child != nil; child = child.NextSibling() {
		text += plainText(child, source)
	}
	return text
}

var notInAnchor = regexp.MustCompile(`[^\pL\pN _-]`)

// addAnchor names a heading as GitHub does.
func (p *manualPage) addAnchor(heading string) {
	name := strings.ReplaceAll(notInAnchor.ReplaceAllString(strings.ToLower(heading), ""), " ", "-")
	anchor := name
	for i := 1; p.anchors[anchor]; i++ {
		anchor = fmt.Sprintf("%s-%d", name, i)
	}
	p.anchors[anchor] = true
}

// shellStep is one command of a block, as a reader would enter it.
type shellStep struct {
	place, command string
	calls          [][]string // the words of each program that it runs
	shown          bool       // the page shows its output
	output         string
}

func (b codeBlock) isShell() bool { return b.language == "sh" || b.language == "console" }

// steps splits a shell block into commands. In a console block, each follows "$ ",
// and the lines up to the next one are its output.
func (b codeBlock) steps(t *testing.T) (steps []shellStep) {
	t.Helper()
	console, command := b.language == "console", ""
	for line := range strings.Lines(b.code) {
		switch {
		case !console:
			command += line
		case command != "":
			command += strings.TrimPrefix(line, "> ")
		case strings.HasPrefix(line, "$ "):
			command = line[2:]
		case len(steps) == 0:
			t.Fatalf("%s: a console block must begin with \"$ \"", b.place)
		default:
			steps[len(steps)-1].output += line
			continue
		}
		if calls, err := shellCalls(command); err == nil && !strings.HasSuffix(line, "\\\n") {
			steps = append(steps, shellStep{place: b.place, command: command, calls: calls, shown: console})
			command = ""
		}
	}
	if command != "" {
		_, err := shellCalls(command)
		t.Fatalf("%s: %v, in\n%s", b.place, err, command)
	}
	return steps
}

// shellCalls gives a word that has quotes or expansions as "?".
func shellCalls(command string) (calls [][]string, err error) {
	file, err := syntax.NewParser().Parse(strings.NewReader(command), "")
	if err != nil {
		return nil, err
	}
	syntax.Walk(file, func(n syntax.Node) bool {
		if call, ok := n.(*syntax.CallExpr); ok && len(call.Args) > 0 {
			words := make([]string, len(call.Args))
			for i, word := range call.Args {
				if words[i] = word.Lit(); words[i] == "" {
					words[i] = "?"
				}
			}
			calls = append(calls, words)
		}
		return true
	})
	return calls, nil
}

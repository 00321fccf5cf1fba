package main

import (
	"fmt"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
)

func inModule(name string) bool {
	_, err := os.Stat(filepath.Join(moduleRoot, name))
	return err == nil
}

func TestManualLinksResolve(t *testing.T) {
	pages := manualPages(t)
	anchors, linked := map[string]map[string]bool{}, map[string]bool{}
	for _, page := range pages {
		anchors[page.path] = page.anchors
	}
	for _, page := range pages {
		for _, link := range page.links {
			if strings.Contains(link, "://") {
				continue
			}
			file, anchor, hasAnchor := strings.Cut(link, "#")
			target := page.path
			if file != "" {
				target = path.Join(path.Dir(page.path), file)
				linked[target] = true
			}
			if !inModule(target) {
				t.Errorf("%s links to %s, which does not exist", page.path, link)
			} else if hasAnchor && !anchors[target][anchor] {
				t.Errorf("%s links to %s, which has no such heading", page.path, link)
			}
		}
	}
	for _, page := range pages {
		if path.Dir(page.path) == "docs" && !linked[page.path] {
			t.Errorf("no page links to %s", page.path)
		}
	}
}

var pageMention = regexp.MustCompile(`\bdocs/[a-z-]+\.md\b`)

// Errors, comments, scripts and alert rules name pages too.
func TestManualHasThePagesThatOtherFilesName(t *testing.T) {
	mentions := 0
	for _, name := range moduleFiles(t, ".go", ".proto", ".py", ".js", ".json", ".html", ".sh", ".yml", ".service", ".env") {
		for _, page := range pageMention.FindAllString(readPage(t, filepath.Join(moduleRoot, name)), -1) {
			mentions++
			if !inModule(page) {
				t.Errorf("%s names %s, which does not exist", name, page)
			}
		}
	}
	if mentions == 0 {
		t.Error("no file names a page")
	}
}

// This covers the blocks that no test runs, and the commands within sentences.
func TestManualNamesOnlyCommandsThatExist(t *testing.T) {
	root := rootCommand()
	root.InitDefaultHelpCmd()
	root.InitDefaultCompletionCmd()
	root.InitDefaultVersionFlag()
	makefile := readPage(t, filepath.Join(moduleRoot, "Makefile"))
	check := func(place string, words []string) {
		if words[0] == "sudo" {
			words = words[1:]
		}
		switch {
		case len(words) == 0:
		case isSgt(words[0]):
			if err := checkUsage(root, words[1:]); err != nil {
				t.Errorf("%s: %s: %v", place, strings.Join(words, " "), err)
			}
		case words[0] == "make" && len(words) > 1 && !strings.Contains(makefile, "\n"+words[1]+":"):
			t.Errorf("%s: the Makefile has no target %s", place, words[1])
		case sourcePath.MatchString(words[0]) && !inModule(words[0]):
			t.Errorf("%s: %s does not exist", place, words[0])
		}
	}
	for _, page := range manualPages(t) {
		for _, block := range page.blocks {
			if !block.isShell() {
				continue
			}
			for _, step := range block.steps(t) {
				for _, call := range step.calls {
					check(block.place, call)
				}
			}
		}
		for _, span := range page.spans {
			// A synopsis puts brackets around what is optional, and a pipe starts another program.
			span, _, _ = strings.Cut(strings.NewReplacer("[", " ", "]", " ").Replace(span), " | ")
			if words := strings.Fields(span); len(words) > 0 {
				check(page.path, words)
			}
		}
	}
}

var (
	sourcePath  = regexp.MustCompile(`^(\.ci|client|clients|cmd|coordinator|docs|engine|examples|internal|packaging|scripts)/[\w./-]*$`)
	commandWord = regexp.MustCompile(`^[a-z][a-z-]*$`)
	flagWord    = regexp.MustCompile(`^--([a-z][a-z-]*)|^-([a-zA-Z])$`)
)

func isSgt(program string) bool {
	return program == "sgt" || program == "./sgt" || strings.HasSuffix(program, "bin/sgt")
}

// checkUsage checks the names of commands and flags, but not the arguments, which
// a page may give as placeholders.
func checkUsage(root *cobra.Command, args []string) error {
	cmd, rest, err := root.Find(args)
	if err != nil {
		return err
	}
	if cmd.HasSubCommands() && len(rest) > 0 && commandWord.MatchString(rest[0]) {
		return fmt.Errorf("%s has no command %s", cmd.CommandPath(), rest[0])
	}
	if end := slices.Index(rest, "--"); end >= 0 {
		rest = rest[:end]
	}
	cmd.InitDefaultHelpFlag()
	for _, word := range rest {
		if m := flagWord.FindStringSubmatch(word); m != nil && cmd.Flag(m[1]) == nil && cmd.Flags().ShorthandLookup(m[2]) == nil {
			return fmt.Errorf("%s has no flag %s", cmd.CommandPath(), m[0])
		}
	}
	return nil
}

package main

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

func TestBadRowsAreNamed(t *testing.T) {
	for text, want := range map[string]string{
		"bnak:1": "use one of the workloads", "bank": "as in bank:64", "bank:0": "give 1 to", "bank:257:each": "give 1 to 256",
		"bank:1:all": "use one of the variants", "get:1:each": "no variants", "tpcc:1:large": "fixed sizes",
	} {
		if _, err := parseRows("read:1," + text); !strings.Contains(fmt.Sprint(err), want) || !strings.Contains(fmt.Sprint(err), text) {
			t.Errorf("%s: got %v, want %s", text, err, want)
		}
	}
}

func TestOnlyVariantsOfAClusterGetOneOfTheirOwn(t *testing.T) {
	o := options{systems: systemNames}
	for text, want := range map[string][]setup{
		"bank:4:each":      {{sgtName, ""}, {etcdName, ""}, {postgresName, ""}},
		"put:4":            {{sgtName, ""}, {etcdName, ""}},
		"bank:4:replicas3": {{sgtName, threeReplicas}, {etcdName, ""}},
		"bank:4:large":     {{sgtName, largeTable}, {etcdName, largeTable}, {postgresName, largeTable}},
	} {
		if r, err := parseRow(text); err != nil || !slices.Equal(o.setups(r), want) {
			t.Errorf("%s: got %v, %v", text, o.setups(r), err)
		}
	}
}

func FuzzParseRow(f *testing.F) {
	for text := range strings.SplitSeq(defaultRows, ",") {
		if _, err := parseRow(text); err != nil {
			f.Error(err)
		}
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if r, err := parseRow(text); err == nil {
			if again, err := parseRow(r.String()); err != nil || again != r {
				t.Errorf("%q became %v, and then %v, %v", text, r, again, err)
			}
		}
	})
}

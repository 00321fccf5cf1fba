package main

import (
	"errors"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/pingcap/go-ycsb/pkg/prop"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/cluster"
)

func TestDriverOnSGT(t *testing.T) {
	addrs := strings.Join(cluster.StartTest(t).Addrs, ",")

	t.Run("a failed operation fails the run", func(t *testing.T) {
		set := options{sgt: addrs, records: 10, clients: 2}.settings(mixes[0]).with(settings{prop.TableName: "empty"})
		s, err := open("sgt", set)
		if err != nil {
			t.Fatal(err)
		}
		defer s.Close()
		s.loaded["empty"] = true
		if _, err := s.measure(set.with(settings{prop.UpdateProportion: "0"}), 10, time.Minute); !errors.Is(err, client.ErrNotFound) {
			t.Errorf("got %v", err)
		}
	})

	t.Run("all six workloads run", func(t *testing.T) {
		var out strings.Builder
		if err := run(&out, []string{"--sgt", addrs, "--records", "30", "--clients", "4", "--duration", "50ms"}); err != nil {
			t.Fatal(err)
		}
		var letters string
		for _, match := range regexp.MustCompile(`(?m)^\| ([A-F]): .* \| sgt \| [1-9]\d* \|`).FindAllStringSubmatch(out.String(), -1) {
			letters += match[1]
		}
		if letters != "ABCDEF" {
			t.Errorf("got:\n%s", &out)
		}
	})
}

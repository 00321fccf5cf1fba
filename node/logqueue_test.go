package node_test

import (
	"io"
	"regexp"
	"strings"
	"testing"

	"github.com/hashicorp/go-hclog"

	"github.com/sgtdb/sgt/internal/ops/inprocess"
	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/internal/wire/rpc"
	"github.com/sgtdb/sgt/node"
)

func TestANodeWhoseLogNobodyReadsGoesOnAndKeepsItsLastLines(t *testing.T) {
	t.Parallel()
	unread, log := io.Pipe()
	c := inprocess.StartCombined(t, 1, withFaults, withHTTP, func(cfg *node.Config) {
		cfg.Logger = hclog.New(&hclog.LoggerOptions{Name: cfg.Name, Output: log, Level: hclog.Debug})
	})
	conn, err := c.Endpoint.Connect(t.Context(), c.Peers[0], "")
	must(t, err)
	defer conn.Close()
	for range 1100 { // each logs a line
		_, err := rpc.NewNodeClient(conn).SetFaults(t.Context(), new(wire.Faults))
		must(t, err)
	}
	commit(t, c.Dial(), "k", nil)
	metrics, err := fetch(t.Context(), c.Endpoint, httpAddr(t, c, "n1"), "/metrics")
	must(t, err)
	if !regexp.MustCompile(`(?m)^sgt_log_lines_dropped_total [1-9]`).MatchString(metrics) {
		t.Error("the metrics count no dropped line")
	}

	read := make(chan []byte)
	go func() {
		text, _ := io.ReadAll(unread)
		read <- text
	}()
	c.Stop("n1")
	log.Close()
	text := string(<-read)
	for _, want := range []string{"n1: lines were dropped here", "n1: stopping\n"} {
		if !strings.Contains(text, want) {
			t.Errorf("the log lacks %q; it ends with %s", want, text[max(0, len(text)-500):])
		}
	}
}

//go:build sim

package node_test

import (
	"testing"

	"github.com/sgtdb/sgt/internal/chaos/sim/machine"
)

func TestMain(m *testing.M) { machine.RunTests(m.Run) }

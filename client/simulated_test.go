//go:build sim

package client_test

import (
	"testing"

	"go.uber.org/goleak"

	"github.com/sgtdb/sgt/internal/chaos/sim/machine"
)

func TestMain(m *testing.M) {
	machine.RunTests(func() int {
		goleak.VerifyTestMain(m, hungFutures, goleak.IgnoreCurrent()) // exits
		return 1
	})
}

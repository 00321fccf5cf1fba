package main

import (
	"fmt"
	"slices"
	"testing"

	"github.com/sgtdb/sgt/internal/ops/localcluster"
)

func TestTheDefaultAddressOutlivesAnyOneCoordinator(t *testing.T) {
	t.Setenv("SGT_ADDR", "")
	addrs := splitAddrs(getCommand().Flag("addr").DefValue)
	for i := range localcluster.Default.Coordinators {
		if addr := fmt.Sprint("127.0.0.1:", localcluster.Default.BasePort+i); !slices.Contains(addrs, addr) {
			t.Errorf("%s is not among %v", addr, addrs)
		}
	}
}

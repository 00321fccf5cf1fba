package admin

import (
	"fmt"
	"net"
	"slices"

	"github.com/sgtdb/sgt/internal/wire"
)

// zoneWarnings says which slots have replicas that could be lost together.
func zoneWarnings(m *wire.ShardMap, c wire.Crowding) (warnings []string) {
	beyondLoopback := slices.ContainsFunc(m.GetNodes(), func(n *wire.StorageNode) bool { return !isLoopback(n.Member.ZoneKey()) })
	if c.Zones <= 1 && !beyondLoopback {
		return nil // a trial on one machine, which nobody expects to outlive it
	}
	remedy := func(zonesNeeded int) string {
		if c.Zones >= zonesNeeded {
			return "they are moving apart"
		}
		return "add a storage node in another zone"
	}
	if confined := c.Confined.Len(); confined > 0 {
		warnings = append(warnings, fmt.Sprintf("%d slots have all their replicas in one zone, and would be lost with it; %s", confined, remedy(2)))
	}
	if shared := c.Shared.Without(c.Confined).Len(); shared > 0 {
		warnings = append(warnings, fmt.Sprintf("%d slots have two of their %d replicas in one zone; %s", shared, m.Replicas, remedy(int(m.Replicas))))
	}
	return warnings
}

func isLoopback(host string) bool { return host == "localhost" || net.ParseIP(host).IsLoopback() }

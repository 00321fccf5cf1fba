package admin

import (
	"slices"
	"strings"
)

// Tenant is what the nodes that are up have counted of one tenant, each since it started.
type Tenant struct {
	Name          string `json:"name"` // empty for the sum of those that have no count of their own
	Requests      uint64 `json:"requests"`
	ReceivedBytes uint64 `json:"received_bytes"`
	SentBytes     uint64 `json:"sent_bytes"`
	Aborts        uint64 `json:"aborts"`
	Denials       uint64 `json:"denials"`
	Connections   uint64 `json:"connections"` // open now
}

func (s *Survey) tenants() []Tenant {
	sums := []Tenant{}
	for _, n := range s.Nodes {
		for _, used := range n.Status.GetTenants() {
			i, found := slices.BinarySearchFunc(sums, used.Name, func(t Tenant, name string) int { return strings.Compare(t.Name, name) })
			if !found {
				sums = slices.Insert(sums, i, Tenant{Name: used.Name})
			}
			sum := &sums[i]
			sum.Requests += used.Requests
			sum.ReceivedBytes += used.ReceivedBytes
			sum.SentBytes += used.SentBytes
			sum.Aborts += used.Aborts
			sum.Denials += used.Denials
			sum.Connections += used.Connections
		}
	}
	return sums
}

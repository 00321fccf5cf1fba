package httpapi

import "github.com/sgtdb/sgt/internal/budget"

// places bounds the number of something, and each tenant's part of it.
type places struct {
	what   string
	taken  chan struct{}
	shares *budget.Split
}

func newPlaces(limit int, what string) places {
	return places{what: what, taken: make(chan struct{}, limit), shares: budget.NewSplit(limit)}
}

func (p places) take(by *caller) error {
	if !p.shares.Take(by.tenant, 1) {
		return busy.because("tenant %q has its share of this node's %d %s", by.tenant, cap(p.taken), p.what)
	}
	select {
	case p.taken <- struct{}{}:
		return nil
	default:
		p.shares.Give(by.tenant, 1)
		return busy.because("this node has its limit of %d %s", cap(p.taken), p.what)
	}
}

func (p places) give(by *caller) {
	<-p.taken
	p.shares.Give(by.tenant, 1)
}

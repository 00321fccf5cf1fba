package httpapi

import "time"

// outcomes says which ended transactions are remembered. At a limit the tenant who has
// the most gives up its oldest, so that it cannot push out those of the others.
type outcomes struct {
	max, maxBytes int
	len, bytes    int
	byTenant      map[string]*ended // "" has those of all other holders
}

type ended struct {
	tenant string
	list   []outcome // oldest first, and never empty
	bytes  int
}

type outcome struct {
	id    string
	at    time.Time
	bytes int
}

// add returns the ids to forget, which latest is never among.
func (all *outcomes) add(tenant string, latest outcome) (gone []string) {
	for _, e := range all.byTenant {
		for len(e.list) > 0 && latest.at.Sub(e.list[0].at) > outcomeAge {
			gone = append(gone, all.dropOldest(e))
		}
	}
	for all.len > 0 && all.len >= all.max {
		gone = append(gone, all.dropOldest(all.largest(func(e *ended) int { return len(e.list) })))
	}
	for all.len > 0 && all.bytes+latest.bytes > all.maxBytes {
		gone = append(gone, all.dropOldest(all.largest(func(e *ended) int { return e.bytes })))
	}
	e := all.byTenant[tenant]
	if e == nil {
		e = &ended{tenant: tenant}
		all.byTenant[tenant] = e
	}
	e.list, e.bytes = append(e.list, latest), e.bytes+latest.bytes
	all.len, all.bytes = all.len+1, all.bytes+latest.bytes
	return gone
}

func (all *outcomes) largest(size func(*ended) int) (found *ended) {
	for _, e := range all.byTenant {
		if found == nil || size(e) > size(found) || size(e) == size(found) && e.tenant < found.tenant {
			found = e
		}
	}
	return found
}

func (all *outcomes) dropOldest(e *ended) (id string) {
	oldest := e.list[0]
	e.list, e.bytes = e.list[1:], e.bytes-oldest.bytes
	all.len, all.bytes = all.len-1, all.bytes-oldest.bytes
	if len(e.list) == 0 {
		delete(all.byTenant, e.tenant)
	}
	return oldest.id
}

package serve

import (
	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/wire"
)

// deniedAtOnce bounds the denials in one message, which has no room of its own.
const deniedAtOnce = 16

// receive returns the next batch, without the fetches that are beyond a tenant's rights.
func (r *reader) receive() (*wire.Fetches, error) {
	batch, err := r.stream.Recv()
	tenant := link.TenantOf(r.stream.Context())
	if err != nil || tenant == nil {
		return batch, err
	}
	tenant.CountRequests(len(batch.Fetches))
	allowed := batch.Fetches[:0]
	var denied []*wire.Result
	for i, fetch := range batch.Fetches {
		if denial := tenant.Rights.CheckFetch(fetch); denial != nil {
			tenant.CountDenial(denial)
			denied = append(denied, &wire.Result{Id: fetch.Id, Miss: wire.Miss_MISS_DENIED, Denial: denial.Error()})
		} else {
			allowed = append(allowed, fetch)
		}
		if len(denied) == deniedAtOnce || len(denied) > 0 && i == len(batch.Fetches)-1 {
			if err := r.out.Send(&answer{results: denied}); err != nil {
				return nil, err
			}
			denied = nil
		}
	}
	return &wire.Fetches{Fetches: allowed}, nil
}

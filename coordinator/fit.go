package coordinator

import "github.com/sgtdb/sgt/internal/link"

// fitLoop keeps what is replicated within the memory of the smallest coordinator.
func (l *leader) fitLoop() {
	for going := true; going; going = link.Sleep(l.ctx, tickEvery) {
		l.lead.Fit()
		shares := l.lead.Shares()
		l.mu.Lock()
		l.sequencer.Fit(shares)
		l.placement.SetBacklog(int64(shares.Backlog))
		l.mu.Unlock()
	}
}

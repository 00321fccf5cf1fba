package httpapi

import "sync"

// budget bounds the bytes that all requests and transactions hold together.
type budget struct {
	limit int64
	mu    sync.Mutex
	used  int64
}

// account is one holder's share of a budget. It is for one goroutine at a time.
type account struct {
	budget *budget
	bytes  int64
}

func (a *account) take(bytes int) error {
	b := a.budget
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.used+int64(bytes) > b.limit {
		return busy.because("requests and open transactions hold this node's limit of %d bytes", b.limit)
	}
	b.used += int64(bytes)
	a.bytes += int64(bytes)
	return nil
}

// move hands a's bytes to another account of the same budget.
func (a *account) move(to *account) { to.bytes, a.bytes = to.bytes+a.bytes, 0 }

func (a *account) release() {
	a.budget.mu.Lock()
	defer a.budget.mu.Unlock()
	a.budget.used -= a.bytes
	a.bytes = 0
}

package client

import (
	"fmt"
	"maps"
	"slices"

	"github.com/sgtdb/sgt/internal/wire"
)

// shutOut ends the calls that wait, since a node has said that the certificate is revoked.
// The search for the leader goes on, because the certificate may be replaced.
func (s *session) shutOut(refusal error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.revoked = fmt.Errorf("%w: %w", ErrDenied, refusal)
	for _, c := range slices.Concat(s.queue, s.commits, slices.Collect(maps.Values(s.pending))) {
		switch {
		case c.finished || c.done == nil:
		case c.request.Ticket != 0:
			s.refuse(c, wire.Code_CODE_UNKNOWN_OUTCOME, refusal.Error())
		default:
			s.refuse(c, wire.Code_CODE_DENIED, refusal.Error())
		}
	}
	s.queue, s.commits, s.abandoned = nil, nil, 0
	clear(s.pending)
}

// revocation returns why the client was last shut out, or nil if it never was.
func (s *session) revocation() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.revoked
}

package link

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/sgtdb/sgt/internal/wake"
	"github.com/sgtdb/sgt/internal/wire"
)

const (
	// hedgeAfter is how long a silent address holds up trying the next.
	hedgeAfter = 100 * time.Millisecond
	minPause   = 10 * time.Millisecond
	maxPause   = 250 * time.Millisecond
)

// ErrNoLeader is what a coordinator that knows of no leader stands for.
var ErrNoLeader = errors.New("it knows of no leader")

// Redirected returns the error for a coordinator that answered with d.
func Redirected(d *wire.Directory) error {
	if d.GetLeader() == "" {
		return ErrNoLeader
	}
	return fmt.Errorf("it follows %s", d.Leader)
}

// Seeker finds the leader. It looks where the leader was last said to be, and
// otherwise at each known coordinator in turn.
type Seeker struct {
	// Replaced, unless it is nil, is called during a search that has found another
	// cluster at some address, and no node of its own at any.
	Replaced func(failures string)
	// Revoked, unless it is nil, is called each time that a node says so of the caller's certificate.
	Revoked func(refusal error)

	endpoint *Endpoint
	given    []string // never forgotten, in case the cluster's word is outdated

	mu        sync.Mutex
	turn      int
	successor string // where to look first; see findSuccessor
	known     []string
	failures  map[string]error // since the leader was last found
	met       map[string]bool  // likewise: the addresses whose last failure came after a greeting
}

// NewSeeker starts from addrs, which must not be empty.
func NewSeeker(e *Endpoint, addrs []string) *Seeker {
	s := &Seeker{endpoint: e, given: slices.Clone(addrs), failures: map[string]error{}, met: map[string]bool{}}
	s.Learn(nil)
	return s
}

// Learn takes in the coordinators that d lists.
func (s *Seeker) Learn(d *wire.Directory) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.known != nil && len(d.GetCoordinators()) == 0 {
		return
	}
	s.known = nil
	for _, addr := range slices.Concat(s.given, d.GetCoordinators()) {
		if !slices.Contains(s.known, addr) {
			s.known = append(s.known, addr)
		}
	}
}

// Failures says what went wrong at each address in the current search, and
// whether all have been heard of.
func (s *Seeker) Failures() (text string, all bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	var lines []string
	for _, addr := range slices.Sorted(maps.Keys(s.failures)) {
		lines = append(lines, s.failures[addr].Error())
	}
	return strings.Join(lines, "; "), len(s.failures) >= len(s.known)
}

type attempt struct {
	addr string
	conn *Client
	err  error
}

// Seek offers connections to try, one at a time, and returns the first that it
// accepts, or nil once ctx ends. With an error, try may say where else to look.
func (s *Seeker) Seek(ctx context.Context, try func(*Client) (*wire.Directory, error)) *Client {
	ctx, cancel := context.WithCancel(ctx)
	var wg sync.WaitGroup
	defer wg.Wait()
	defer cancel()
	attempts := make(chan attempt)
	dialing := map[string]bool{}
	dial := func(addr string) {
		if !dialing[addr] {
			dialing[addr] = true
			wg.Go(func() { s.connect(ctx, addr, attempts) })
		}
	}

	began := time.Now()
	for dial(s.next()); ctx.Err() == nil; {
		select {
		case <-ctx.Done():
		case <-time.After(hedgeAfter):
			dial(s.next())
		case a := <-attempts:
			delete(dialing, a.addr)
			hint, found := s.offer(a, try)
			if found {
				return a.conn
			}
			if refusal, ok := errors.AsType[*RefusedError](a.err); ok && refusal.Revoked && s.Revoked != nil {
				s.Revoked(a.err)
			}
			if s.Replaced != nil && s.replaced() {
				failures, _ := s.Failures()
				s.Replaced(failures)
			}
			// An election takes a second or two; after that there is less hurry.
			wake.Sleep(ctx, min(max(time.Since(began)/40, minPause), maxPause))
			if hint != "" {
				dial(hint)
			}
			if hint == "" || hint == a.addr { // it is about to serve, or mistaken
				dial(s.next())
			}
		}
	}
	return nil
}

func (s *Seeker) replaced() (foreign bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, addr := range s.known {
		refusal, refused := errors.AsType[*RefusedError](s.failures[addr])
		if s.failures[addr] == nil || s.met[addr] || refused && !refusal.Foreign {
			return false
		}
		foreign = foreign || refused
	}
	return foreign
}

func (s *Seeker) next() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	if addr := s.successor; addr != "" {
		s.successor = ""
		return addr
	}
	s.turn++
	return s.known[(s.turn-1)%len(s.known)]
}

// findSuccessor reports whether the next coordinator names a leader other than
// c's peer. That takes only a greeting.
func (s *Seeker) findSuccessor(ctx context.Context, c *Client) bool {
	addr := s.next()
	if addr == c.addr {
		addr = s.next()
	}
	if addr == c.addr {
		return false
	}
	conn, err := s.endpoint.Dial(ctx, RPC, addr, "")
	if err != nil {
		return false
	}
	conn.Close()
	leader := conn.Peer.Leader
	if leader.GetAddr() == "" || leader.Name == c.Peer().Name {
		return false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.successor = leader.Addr
	return true
}

func (s *Seeker) connect(ctx context.Context, addr string, attempts chan<- attempt) {
	conn, err := s.endpoint.Connect(ctx, addr, "")
	if err == nil {
		conn.seeker = s
	}
	select {
	case attempts <- attempt{addr, conn, err}:
	case <-ctx.Done():
		if err == nil {
			conn.Close()
		}
	}
}

func (s *Seeker) offer(a attempt, try func(*Client) (*wire.Directory, error)) (hint string, found bool) {
	if a.err == nil {
		d, err := try(a.conn)
		s.Learn(d)
		if hint = d.GetLeader(); err != nil {
			a.conn.Close()
			a.err = fmt.Errorf("%s: %w", a.addr, Plain(err))
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if a.err == nil {
		clear(s.failures)
		clear(s.met)
	} else {
		s.failures[a.addr], s.met[a.addr] = a.err, a.conn != nil
	}
	return hint, a.err == nil
}

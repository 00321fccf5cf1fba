package link

import (
	"fmt"
	"math"
	"net"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
)

const (
	// minReserve descriptors are kept from clients, or an eighth of all if that is more.
	minReserve = 128
	// minIdle is how long a client must have sent nothing before it loses its place.
	minIdle = time.Second
)

// ClientLimit keeps clients' connections from using up a node's memory, or the file
// descriptors that it needs for its files, its peers and its operator. At the limit,
// a new connection takes the place of the one that has been idle the longest. A nil
// ClientLimit admits all.
type ClientLimit struct {
	max   int
	began time.Time

	mu      sync.Mutex
	conns   map[*limitedConn]struct{}
	reached time.Time
}

// NewClientLimit admits so many connections.
func NewClientLimit(conns int) *ClientLimit {
	return &ClientLimit{max: conns, began: time.Now(), conns: map[*limitedConn]struct{}{}}
}

// MaxClients returns how many connections this process can spare for clients.
func MaxClients() int {
	var limit syscall.Rlimit
	if syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit) != nil {
		return math.MaxInt32
	}
	files := int(min(limit.Cur, math.MaxInt32))
	return max(files-max(files/8, minReserve), files/4)
}

// Warning says so if the limit was reached in the last minute, and is "" otherwise.
func (l *ClientLimit) Warning() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	if time.Since(l.reached) > time.Minute {
		return ""
	}
	return l.full().Error()
}

func (l *ClientLimit) full() error {
	return fmt.Errorf("it is at its limit of %d connections from clients; close unused ones, or raise its --memory or its limit on open files", l.max)
}

// admit returns conn under the limit, or as it is and the reason why there is no room.
func (l *ClientLimit) admit(conn net.Conn) (net.Conn, error) {
	if l == nil {
		return conn, nil
	}
	c := &limitedConn{Conn: conn, limit: l}
	c.touch()
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.conns) >= l.max {
		l.reached = time.Now()
		idlest := c
		for other := range l.conns {
			if other.active.Load() < idlest.active.Load() {
				idlest = other
			}
		}
		if time.Duration(c.active.Load()-idlest.active.Load()) < minIdle {
			return conn, l.full()
		}
		delete(l.conns, idlest)
		idlest.Conn.Close()
	}
	l.conns[c] = struct{}{}
	return c, nil
}

// exempt takes a connection out of the count, if it is in it.
func exempt(conn net.Conn) {
	if c, ok := conn.(*limitedConn); ok {
		c.limit.mu.Lock()
		defer c.limit.mu.Unlock()
		delete(c.limit.conns, c)
	}
}

type limitedConn struct {
	net.Conn
	limit  *ClientLimit
	active atomic.Int64 // when it last received, since the limit began
}

func (c *limitedConn) touch() { c.active.Store(int64(time.Since(c.limit.began))) }

func (c *limitedConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	c.touch()
	return n, err
}

func (c *limitedConn) Close() error {
	exempt(c)
	return c.Conn.Close()
}

// Listener counts all of inner's connections as clients', and closes those that find no room.
func (l *ClientLimit) Listener(inner net.Listener) net.Listener { return limitedListener{inner, l} }

type limitedListener struct {
	net.Listener
	limit *ClientLimit
}

func (l limitedListener) Accept() (net.Conn, error) {
	for {
		conn, err := l.Listener.Accept()
		if err != nil {
			return nil, err
		}
		limitUnsent(conn)
		conn, err = l.limit.admit(conn)
		if err == nil {
			return conn, nil
		}
		conn.Close()
	}
}

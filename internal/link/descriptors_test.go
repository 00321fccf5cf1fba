package link

import (
	"errors"
	"net"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sgtdb/sgt/internal/wire"
)

func TestTheIdlestClientMakesRoom(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		limit := NewClientLimit(2)
		admit := func() (net.Conn, net.Conn, error) {
			near, far := net.Pipe()
			conn, err := limit.admit(near)
			return conn, far, err
		}
		active, activeClient, err1 := admit()
		idle, _, err2 := admit()
		if _, _, err := admit(); errors.Join(err1, err2) != nil || err == nil || limit.Warning() == "" {
			t.Fatalf("three clients at once: %v, %v, %v", err1, err2, err)
		}
		time.Sleep(minIdle)
		go activeClient.Write([]byte{1}) //nolint:errcheck // the read is checked
		_, err1 = active.Read(make([]byte, 1))
		if _, _, err2 = admit(); errors.Join(err1, err2, active.SetDeadline(time.Time{})) != nil || idle.SetDeadline(time.Time{}) == nil {
			t.Fatalf("the idle client did not make room for a new one: %v, %v", err1, err2)
		}
		active.Close()
		if _, _, err := admit(); err != nil {
			t.Errorf("a closed connection still counts: %v", err)
		}
	})
}

func TestNodesAndOperatorsGetInWhenClientsDoNot(t *testing.T) {
	addr := serve(t, &Endpoint{Name: "c1", Clients: NewClientLimit(0)})
	if _, err := new(Endpoint).Dial(t.Context(), RPC, addr, ""); err == nil || !strings.Contains(err.Error(), "limit of 0 connections") {
		t.Errorf("a client got %v", err)
	}
	for channel, caller := range map[Channel]*Endpoint{RPC: {Name: "s1"}, Control: {}} {
		conn, err := caller.Dial(t.Context(), channel, addr, "")
		if err != nil {
			t.Fatalf("channel %d: %v", channel, err)
		}
		conn.Close()
	}
}

func TestASilentLeaderIsLeftOnlyForASuccessor(t *testing.T) {
	follower := &Endpoint{Name: "c2"}
	old := serve(t, &Endpoint{Name: "c1"})
	seeker := NewSeeker(new(Endpoint), []string{old, serve(t, follower)})
	c, err := new(Endpoint).Connect(t.Context(), old, "")
	if err != nil {
		t.Fatal(err)
	}
	defer c.Close()
	for _, leader := range []*wire.Member{{}, {Name: "c1", Addr: old}, {Name: "c3", Addr: "127.0.0.1:3"}} {
		follower.PointTo(func() *wire.Member { return leader })
		if found := seeker.findSuccessor(t.Context(), c); found != (leader.Name == "c3") {
			t.Errorf("told of %q, it found a successor: %v", leader.Name, found)
		}
	}
	if next := seeker.next(); next != "127.0.0.1:3" {
		t.Errorf("it looks at %s first", next)
	}
}

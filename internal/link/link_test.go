package link

import (
	"bytes"
	"context"
	"errors"
	"net"
	"strings"
	"testing"

	"github.com/sgtdb/sgt/internal/wake"
	"github.com/sgtdb/sgt/internal/wire"
)

func serve(t *testing.T, e *Endpoint) string {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	port, rpc := e.Serve(l)
	server := NewServer()
	go server.Serve(rpc) //nolint:errcheck // ends with Stop
	t.Cleanup(port.Close)
	t.Cleanup(server.Stop)
	return l.Addr().String()
}

func bound(name, id, cluster string) *Endpoint {
	e := &Endpoint{Name: name, ID: id}
	e.Bind(cluster)
	return e
}

func TestGreetingTurnsAwayTheWrongCaller(t *testing.T) {
	addr := serve(t, bound("s1", "folder", "ours"))
	for _, c := range []struct {
		cluster, id string
		channel     Channel
		want        string
	}{
		{"ours", "folder", RPC, ""},
		{"", "", RPC, ""},
		{"theirs", "", RPC, "another cluster"},
		{"ours", "wiped", RPC, "different data folder"},
		{"ours", "", Raft, "not a running coordinator"},
	} {
		conn, err := bound("c1", "", c.cluster).Dial(t.Context(), c.channel, addr, c.id)
		if err == nil {
			conn.Close()
		}
		if (err == nil) != (c.want == "") || err != nil && !strings.Contains(err.Error(), c.want) {
			t.Errorf("%+v: %v", c, err)
		}
	}
}

func TestSeekerGetsPastASilentNodeAndFollowsAHint(t *testing.T) {
	silent, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer silent.Close()
	follower, leader := serve(t, bound("follower", "", "")), serve(t, bound("leader", "", ""))
	conn := NewSeeker(new(Endpoint), []string{silent.Addr().String(), follower}).Seek(t.Context(), func(c *Client) (*wire.Directory, error) {
		if c.Peer().Name == "leader" {
			return nil, nil
		}
		return &wire.Directory{Leader: leader}, errors.New("not the leader")
	})
	defer conn.Close()
	if conn.Peer().Name != "leader" {
		t.Fatalf("found %s", conn.Peer().Name)
	}
}

func TestHeartbeatsGoOnWhileThePumpIsHeldUp(t *testing.T) {
	beats, bell := make(chan *int, 1), wake.NewBell()
	out := NewSender(func(m *int) error { beats <- m; return errors.New("enough") }, nil)
	defer out.Close()
	ctx, cancel := context.WithCancel(t.Context())
	bell.Ring()
	if err := out.Pump(ctx, bell, func() *int { <-beats; cancel(); return nil }); !errors.Is(err, context.Canceled) {
		t.Fatal(err)
	}
}

func TestWatchBlamesOnlyThePeer(t *testing.T) {
	addr := serve(t, new(Endpoint))
	watch := func(busy bool) context.Context {
		c, err := new(Endpoint).Connect(t.Context(), addr, "")
		if err != nil {
			t.Fatal(err)
		}
		if t.Cleanup(c.Close); busy {
			c.Busy()
		}
		ctx, cancel := c.Watch(t.Context())
		t.Cleanup(cancel)
		return ctx
	}
	busy, idle := watch(true), watch(false)
	<-idle.Done()
	if wake.Sleep(busy, wire.Heartbeat); busy.Err() != nil || !errors.Is(context.Cause(idle), ErrSilent) {
		t.Fatalf("busy: %v; idle: %v", context.Cause(busy), context.Cause(idle))
	}
}

func FuzzReadGreeting(f *testing.F) {
	var valid bytes.Buffer
	if err := writeGreeting(&valid, &wire.Greeting{Channel: 1, Name: "c1"}); err != nil {
		f.Fatal(err)
	}
	f.Add(valid.Bytes())
	f.Add([]byte("GET / HTTP/1.1\r\n"))
	f.Fuzz(func(t *testing.T, data []byte) {
		g, err := readGreeting(bytes.NewReader(data))
		if err == nil && (!bytes.HasPrefix(data, []byte(magic)) || g.SizeVT() > maxGreeting) {
			t.Fatalf("accepted %q", data)
		}
	})
}

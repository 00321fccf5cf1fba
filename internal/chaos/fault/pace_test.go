package fault

import (
	"io"
	"net"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sgtdb/sgt/internal/wire"
)

func TestConnectionsShareASlowLink(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var in Injector
		if _, err := in.Set(&wire.Faults{SlowTo: []string{"c2"}, BytesPerSecond: 1 << 20}); err != nil {
			t.Fatal(err)
		}
		var wg sync.WaitGroup
		send := func(peer string, bytes int, want time.Duration) {
			near, far := net.Pipe()
			wg.Go(func() {
				defer near.Close()
				if n, err := in.Wrap(near, peer).Write(make([]byte, bytes)); n != bytes || err != nil {
					t.Errorf("wrote %d of %d bytes: %v", n, bytes, err)
				}
			})
			wg.Go(func() {
				began := time.Now()
				n, _ := io.Copy(io.Discard, far)
				if took := time.Since(began); int(n) != bytes || (took-want).Abs() > 50*time.Millisecond {
					t.Errorf("%d of %d bytes reached %s in %v, want %v", n, bytes, peer, took, want)
				}
			})
		}
		send("c2", 1<<20, 2*time.Second)
		send("c2", 1<<20, 2*time.Second)
		send("c2", 10, 0) // it need not wait for all of the others' bytes
		send("c3", 1<<20, 0)
		wg.Wait()
	})
}

package fetch

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sgtdb/sgt/internal/wire"
)

func TestAnUnusedStreamToStorageClosesAndLosesNoFetch(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newReplica(NewRouter(t.Context(), Config{}), nil)
		r.started = true
		stream, end := context.WithCancelCause(t.Context())
		go r.closeUnused(stream, end)
		r.submit(new(fetch), 1)
		id := r.next().Fetches[0].Id
		time.Sleep(10 * unusedFor)
		if stream.Err() != nil {
			t.Fatal("it closed while a fetch waited")
		}
		r.deliver(&wire.Results{Results: []*wire.Result{{Id: id}}})
		<-stream.Done()
		r.submit(new(fetch), 1)
		if !errors.Is(context.Cause(stream), errUnused) || r.next() != nil {
			t.Fatalf("a stream that ended with %v took a fetch", context.Cause(stream))
		}
		if !r.reopen() || len(r.next().GetFetches()) != 1 {
			t.Fatal("the next stream does not get the fetch")
		}
		if r.reopen() {
			t.Error("it opens again with nothing to send")
		}
	})
}

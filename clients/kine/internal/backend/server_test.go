package backend

import (
	"slices"
	"testing"

	"go.etcd.io/etcd/api/v3/etcdserverpb"
	"google.golang.org/grpc"
)

type sentRevisions struct {
	grpc.ServerStream
	all []int64
}

func (s *sentRevisions) SendMsg(message any) error {
	s.all = append(s.all, message.(*etcdserverpb.WatchResponse).Header.Revision)
	return nil
}

func TestProgressNeverGoesBack(t *testing.T) {
	sent := &sentRevisions{}
	stream := &watchStream{ServerStream: sent}
	for _, answer := range []struct{ watch, revision int64 }{{1, 7}, {everyWatch, 5}, {everyWatch, 7}, {1, 0}} {
		if err := stream.SendMsg(&etcdserverpb.WatchResponse{WatchId: answer.watch, Header: &etcdserverpb.ResponseHeader{Revision: answer.revision}}); err != nil {
			t.Fatal(err)
		}
	}
	if !slices.Equal(sent.all, []int64{7, 7}) {
		t.Errorf("sent %d", sent.all)
	}
}

package backend

import (
	"context"
	"errors"
	"time"

	"github.com/k3s-io/kine/pkg/server"
	"go.etcd.io/etcd/api/v3/etcdserverpb"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/status"

	"github.com/sgtdb/sgt/client"
)

const (
	// etcdVersion tells the API server that it may ask for a watch's progress.
	etcdVersion = "3.6.11"
	// progressEvery keeps a quiet watcher's revision within the cluster's history.
	progressEvery = time.Second

	callsPerConnection = 1024
	workers            = 128 // goroutines that keep their grown stacks between calls
	// windowBytes is fixed, which spares gRPC the pings with which it would find a size.
	windowBytes = 4 << 20
)

// Server returns a server of etcd's API. Its watches end when serving does, in a way that has
// their clients resume them, so that GracefulStop waits only for the other calls.
func (b *Backend) Server(serving context.Context, creds credentials.TransportCredentials) *grpc.Server {
	s := grpc.NewServer(
		grpc.Creds(creds),
		grpc.MaxRecvMsgSize(2*maxObjectBytes),
		grpc.MaxConcurrentStreams(callsPerConnection),
		grpc.NumStreamWorkers(workers),
		grpc.StaticStreamWindowSize(windowBytes), grpc.StaticConnWindowSize(windowBytes),
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: 5 * time.Second, PermitWithoutStream: true}),
		grpc.UnaryInterceptor(func(ctx context.Context, request any, _ *grpc.UnaryServerInfo, handle grpc.UnaryHandler) (any, error) {
			response, err := handle(ctx, request)
			return response, withCode(err)
		}),
		grpc.StreamInterceptor(func(service any, stream grpc.ServerStream, info *grpc.StreamServerInfo, handle grpc.StreamHandler) error {
			if info.FullMethod != etcdserverpb.Watch_Watch_FullMethodName {
				return withCode(handle(service, stream))
			}
			ended := make(chan error, 1)
			go func() { ended <- handle(service, &watchStream{ServerStream: stream, feed: b.feed}) }()
			select {
			case err := <-ended:
				return err
			case <-serving.Done():
				return status.Error(codes.Unavailable, "sgt-kine is stopping")
			}
		}),
	)
	scheme := "http"
	if creds.Info().SecurityProtocol == "tls" {
		scheme = "https"
	}
	server.New(b, scheme, progressEvery, etcdVersion).Register(s)
	return s
}

func withCode(err error) error {
	var code codes.Code
	switch {
	case errors.Is(err, client.ErrUnavailable), errors.Is(err, client.ErrUnknownOutcome), errors.Is(err, client.ErrTooOld):
		code = codes.Unavailable
	case errors.Is(err, client.ErrNoSpace):
		code = codes.ResourceExhausted
	case errors.Is(err, client.ErrTooLarge):
		code = codes.InvalidArgument
	default:
		return err
	}
	return status.Error(code, "sgt: "+err.Error())
}

// watchStream mends some of kine's answers. kine sends one at a time.
type watchStream struct {
	grpc.ServerStream
	feed *feed
	told int64 // the highest revision that a watcher has been told of
}

// everyWatch is the id in an answer to a request for progress.
const everyWatch = -1

func (s *watchStream) SendMsg(message any) error {
	r := message.(*etcdserverpb.WatchResponse)
	switch {
	case r.Canceled && r.CompactRevision == 0 && r.CancelReason == server.ErrCompacted.Error():
		// Only this field tells a client that it must list again.
		r.CompactRevision = s.feed.head()
	case r.Created || r.Canceled:
	case r.Header.Revision == 0: // of a watch that is ending
		return nil
	case r.WatchId == everyWatch && r.Header.Revision < s.told:
		// Events have overtaken it. A client would go back, and get them again when it resumes.
		return nil
	default:
		s.told = max(s.told, r.Header.Revision)
	}
	return s.ServerStream.SendMsg(r)
}

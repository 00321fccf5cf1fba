package link

import (
	"fmt"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/mem"
	"google.golang.org/protobuf/proto"

	"github.com/sgtdb/sgt/internal/wire"
)

// A fixed window spares the pings with which gRPC would estimate one.
const windowBytes = 4 << 20

// NewServer returns a gRPC server for a Port's RPC channel.
func NewServer() *grpc.Server {
	return grpc.NewServer(
		grpc.Creds(roleCredentials{insecure.NewCredentials()}),
		grpc.UnaryInterceptor(authorizeCall),
		grpc.StreamInterceptor(authorizeStream),
		grpc.ForceServerCodecV2(codec{}),
		grpc.MaxRecvMsgSize(wire.MaxMessageBytes),
		grpc.MaxConcurrentStreams(64),
		grpc.StaticStreamWindowSize(windowBytes),
		grpc.StaticConnWindowSize(windowBytes),
		grpc.KeepaliveParams(keepalive.ServerParameters{Time: 5 * time.Second, Timeout: 5 * time.Second}),
		grpc.WaitForHandlers(true),
	)
}

// messageOptions are the client's side of the codec and bounds in NewServer.
func messageOptions() []grpc.DialOption {
	return []grpc.DialOption{
		grpc.WithDefaultCallOptions(grpc.ForceCodecV2(codec{}), grpc.MaxCallRecvMsgSize(wire.MaxMessageBytes)),
		grpc.WithStaticStreamWindowSize(windowBytes),
		grpc.WithStaticConnWindowSize(windowBytes),
	}
}

// codec uses the generated code, and lets decoded messages point into one
// private copy of their bytes.
type codec struct{}

type message interface {
	proto.Message
	MarshalVT() ([]byte, error)
	UnmarshalVTUnsafe([]byte) error
}

func (codec) Name() string { return "proto" }

func (codec) Marshal(v any) (mem.BufferSlice, error) {
	m, ok := v.(message)
	if !ok {
		return nil, fmt.Errorf("cannot encode %T", v)
	}
	data, err := m.MarshalVT()
	return mem.BufferSlice{mem.SliceBuffer(data)}, err
}

func (codec) Unmarshal(data mem.BufferSlice, v any) error {
	m, ok := v.(message)
	if !ok {
		return fmt.Errorf("cannot decode %T", v)
	}
	return decode(m, data.Materialize())
}

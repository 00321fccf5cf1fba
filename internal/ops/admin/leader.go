package admin

import (
	"context"
	"errors"
	"fmt"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/internal/wire/rpc"
)

const (
	stepTimeout = 15 * time.Second
	// leaderPatience outlasts any election.
	leaderPatience = 20 * time.Second
)

// ErrRefused is matched by the leader's refusal.
var ErrRefused = errors.New("refused")

// seeker knows all coordinators, since the ones given may be those that go.
func (a *Admin) seeker(ctx context.Context) *link.Seeker {
	seeker := link.NewSeeker(a.endpoint, a.addrs)
	seeker.Learn(a.Survey(ctx, nil).directory())
	return seeker
}

// leaderReply is an answer of the leader, or another coordinator's word on where that is.
type leaderReply interface {
	GetDirectory() *wire.Directory
	GetRefusal() string
}

// askLeader makes a call of whoever leads, and turns a refusal into an error. It also
// reports whether an earlier try may have taken effect.
func askLeader[Request any, Reply leaderReply](
	ctx context.Context, seeker *link.Seeker,
	call func(rpc.MembershipClient, context.Context, Request, ...grpc.CallOption) (Reply, error), request Request,
) (reply Reply, uncertain bool, err error) {
	search, cancel := context.WithTimeout(ctx, leaderPatience)
	defer cancel()
	var refusal string
	seeker.Revoked = func(error) { cancel() }
	conn := seeker.Seek(search, func(conn *link.Client) (_ *wire.Directory, err error) {
		ctx, cancel := context.WithTimeout(search, stepTimeout)
		defer cancel()
		reply, err = call(rpc.NewMembershipClient(conn), ctx, request)
		switch {
		case status.Code(err) == codes.PermissionDenied:
			refusal, err = link.Plain(err).Error(), nil
		case status.Code(err) == codes.Unimplemented && coordinates(ctx, conn):
			refusal, err = conn.Peer().Name+" runs an older sgt, which cannot do that; upgrade the coordinators first", nil
		case err != nil:
			uncertain = uncertain || status.Code(err) != codes.Unimplemented
		case reply.GetDirectory() != nil:
			return reply.GetDirectory(), link.Redirected(reply.GetDirectory())
		default:
			refusal = reply.GetRefusal()
		}
		return nil, err
	})
	if conn == nil {
		failures, _ := seeker.Failures()
		return reply, uncertain, errors.Join(fmt.Errorf("no leader answers (%s)", failures), ctx.Err())
	}
	conn.Close()
	if refusal != "" {
		err = fmt.Errorf("%w: %s", ErrRefused, refusal)
	}
	return reply, uncertain, err
}

// coordinates tells a coordinator that lacks a call from a storage node, which lacks them all.
func coordinates(ctx context.Context, conn *link.Client) bool {
	s, _ := rpc.NewNodeClient(conn).Status(ctx, new(wire.StatusRequest)) // nil if it is gone
	return s.GetCoordinator() != nil
}

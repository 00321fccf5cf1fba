package link

import (
	"context"
	"errors"
	"sync"

	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/internal/wire/rpc"
)

// Status asks the node at addr about itself.
func (e *Endpoint) Status(ctx context.Context, addr string) (*wire.NodeStatus, error) {
	return e.status(ctx, addr, nil)
}

// Poll asks all of addrs at once, and returns the answers in that order. That of
// a silent node is nil, and the error says why. request may be nil.
func (e *Endpoint) Poll(ctx context.Context, addrs []string, request *wire.StatusRequest) ([]*wire.NodeStatus, error) {
	answers, errs := make([]*wire.NodeStatus, len(addrs)), make([]error, len(addrs))
	var wg sync.WaitGroup
	for i, addr := range addrs {
		wg.Go(func() { answers[i], errs[i] = e.status(ctx, addr, request) })
	}
	wg.Wait()
	return answers, errors.Join(errs...)
}

func (e *Endpoint) status(ctx context.Context, addr string, request *wire.StatusRequest) (s *wire.NodeStatus, err error) {
	err = e.control(ctx, addr, func(ctx context.Context, node rpc.NodeClient) (err error) {
		s, err = node.Status(ctx, request)
		return err
	})
	return s, err
}

// SetFaults replaces the faults of the node at addr.
func (e *Endpoint) SetFaults(ctx context.Context, addr string, faults *wire.Faults) error {
	return e.control(ctx, addr, func(ctx context.Context, node rpc.NodeClient) error {
		_, err := node.SetFaults(ctx, faults)
		return err
	})
}

func (e *Endpoint) control(ctx context.Context, addr string, call func(context.Context, rpc.NodeClient) error) error {
	ctx, cancel := context.WithTimeout(ctx, greetingTimeout)
	defer cancel()
	c, err := e.connect(ctx, Control, addr, "")
	if err != nil {
		return err
	}
	defer c.Close()
	return Plain(call(ctx, rpc.NewNodeClient(c)))
}

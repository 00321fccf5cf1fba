package link

import (
	"errors"
	"net"
	"testing"

	"golang.org/x/net/nettest"
)

func TestAQuietSocketIsAnOrdinaryConn(t *testing.T) {
	nettest.TestConn(t, func() (_, _ net.Conn, stop func(), err error) {
		l, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			return nil, nil, nil, err
		}
		defer l.Close()
		caller, err := net.Dial("tcp", l.Addr().String())
		if err != nil {
			return nil, nil, nil, err
		}
		called, err := l.Accept()
		if err != nil {
			return nil, nil, nil, errors.Join(err, caller.Close())
		}
		return withRawCalls(caller), withRawCalls(called), func() { caller.Close(); called.Close() }, nil
	})
}

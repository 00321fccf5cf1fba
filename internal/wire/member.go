package wire

import (
	"errors"
	"fmt"
	"net"
	"regexp"
)

// ErrRemoved is what a node is told that the cluster no longer counts on.
var ErrRemoved = errors.New("it was removed from the cluster or replaced; to add it again, start it with an empty data folder")

// CopyError is what a process is told that runs on a copy of original's folder.
func CopyError(original *Member) error {
	return fmt.Errorf("its data folder is a copy of that of %s, which runs at %s; "+
		"to move that node, stop it first; to add a node, use an empty folder and another name", original.Name, original.Addr)
}

var namePattern = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,62}$`)

// CheckName reports why a node cannot have this name.
func CheckName(name string) error {
	if !namePattern.MatchString(name) {
		return fmt.Errorf("the name %q: use 1 to 63 letters, digits, dots, dashes and underscores", name)
	}
	return nil
}

// CheckAddr reports why addr is not of the form HOST:PORT.
func CheckAddr(addr string) error {
	const maxAddr = 260
	_, port, err := net.SplitHostPort(addr)
	if err == nil {
		_, err = net.LookupPort("tcp", port)
	}
	if err != nil || port == "" || len(addr) > maxAddr {
		return fmt.Errorf("address %q: use HOST:PORT, such as 127.0.0.1:7400", addr)
	}
	return nil
}

// Check reports why m cannot be in a cluster.
func (m *Member) Check() error {
	if !namePattern.MatchString(m.GetId()) {
		return errors.New("the node has no valid id")
	}
	return errors.Join(CheckName(m.Name), CheckAddr(m.Addr), CheckZone(m.Zone))
}

// RefuseChange returns the answer to a change of membership that must not be made.
func RefuseChange(format string, args ...any) *ChangeReply {
	return &ChangeReply{Refusal: fmt.Sprintf(format, args...)}
}

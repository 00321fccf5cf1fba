//go:build !linux

package loopdisk

import "errors"

var errNotLinux = errors.New("it takes Linux")

// Disk cannot be made on this system.
type Disk struct{}

// New fails.
func New(string) (*Disk, error) { return nil, errNotLinux }

// Path is empty.
func (*Disk) Path() string { return "" }

// LosePower fails.
func (*Disk) LosePower() error { return errNotLinux }

// Close does nothing.
func (*Disk) Close() error { return nil }

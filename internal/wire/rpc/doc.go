// Package rpc is the generated gRPC clients and servers for the messages of package wire.
package rpc

package rpc

import (
	"slices"
	"strings"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"
	"google.golang.org/protobuf/types/descriptorpb"
)

// A program that registers a path or a full name twice panics before main.
func TestRegisteredNamesAreOursAlone(t *testing.T) {
	const module = "github.com/sgtdb/sgt/"
	ours := 0
	for file := range protoregistry.GlobalFiles.RangeFiles {
		if !strings.HasPrefix(goPackage(file), module) {
			continue
		}
		ours++
		if !strings.HasPrefix(file.Path(), module) || file.Package() != "sgtdb.sgt.wire" {
			t.Errorf("%s is registered in package %s; an application may have such a file too", file.Path(), file.Package())
		}
	}
	if ours == 0 {
		t.Error("none of our files is registered")
	}
}

func goPackage(file protoreflect.FileDescriptor) string {
	return file.Options().(*descriptorpb.FileOptions).GetGoPackage()
}

func TestReleasedMethodsKeepTheirNames(t *testing.T) {
	var served []string
	for _, service := range []grpc.ServiceDesc{Coordinator_ServiceDesc, Storage_ServiceDesc, Node_ServiceDesc, Membership_ServiceDesc} {
		for _, m := range service.Methods {
			served = append(served, service.ServiceName+"/"+m.MethodName)
		}
		for _, s := range service.Streams {
			served = append(served, service.ServiceName+"/"+s.StreamName)
		}
	}
	for _, name := range []string{
		"sgt.Coordinator/Session", "sgt.Coordinator/Follow",
		"sgt.Storage/Read", "sgt.Storage/Copy", "sgt.Storage/Compact",
		"sgt.Node/Status", "sgt.Node/SetFaults",
		"sgt.Membership/Join", "sgt.Membership/Change", "sgt.Membership/AcceptLoss",
	} {
		if !slices.Contains(served, name) {
			t.Errorf("%s is not among %v", name, served)
		}
	}
}

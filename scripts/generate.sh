#!/usr/bin/env bash
# Regenerates internal/wire from its .proto files. The tools go to bin/tools,
# so that they stay out of go.mod.
set -euo pipefail
cd "$(dirname "$0")/.."
export GOBIN=$PWD/bin/tools
export PATH=$GOBIN:$PATH

need() { [ -x "$GOBIN/$1" ] || go install "$2"; }
need buf github.com/bufbuild/buf/cmd/buf@v1.75.0
need protoc-gen-go google.golang.org/protobuf/cmd/protoc-gen-go@v1.36.12
need protoc-gen-go-grpc google.golang.org/grpc/cmd/protoc-gen-go-grpc@v1.6.2
need protoc-gen-go-vtproto github.com/planetscale/vtprotobuf/cmd/protoc-gen-go-vtproto@v0.6.1-0.20240319094008-0393e58bdf10

# A .proto file is registered for the whole program under its path, and a second
# file of that path is a panic. So ours are compiled under their import path.
wire=github.com/sgtdb/sgt/internal/wire
root=$(mktemp -d)
trap 'rm -rf "$root"' EXIT
mkdir -p "$root/$wire/rpc"
cp internal/wire/*.proto "$root/$wire"
cp internal/wire/rpc/*.proto "$root/$wire/rpc"
buf generate "$root" --template internal/wire/buf.gen.yaml
rm internal/wire/rpc/rpc.pb.go # see rpc.proto

#!/usr/bin/env bash
# Measures Kubernetes' writes through sgt-kine and on etcd, in turns, in under a minute.
#
#   scripts/kine-bench.sh [FLAGS]    -help lists them
set -euo pipefail
cd "$(dirname "$0")/.."

go build -o bin/sgt ./cmd/sgt
go -C clients/kine build -o ../../bin/sgt-kine ./cmd/sgt-kine
go -C clients/kine build -o ../../bin/kine-bench ./bench
exec bin/kine-bench -sgt bin/sgt -kine bin/sgt-kine "$@"

#!/usr/bin/env bash
# Runs greedy clients beside one that behaves, and data that is larger than memory, on real
# processes in cgroups of their own. It needs Linux, and the right to make cgroups.
#
#   scripts/neighbours.sh [FLAG...] [GROUP or ROW...]
#
# Without a row it runs all; -h lists them. The nodes' folders are in TMPDIR, which must be on a disk.
set -euo pipefail
cd "$(dirname "$0")/.."
bin=$(mktemp -d)
trap 'rm -rf "$bin"' EXIT
go build -o "$bin" ./cmd/sgt ./scripts/neighbours
"$bin/neighbours" -sgt "$bin/sgt" "$@"

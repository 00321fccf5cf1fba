#!/usr/bin/env bash
# Shows that nodes stay within their memory beside greedy clients, on real processes
# in cgroups of their own. It needs Linux, and the right to make cgroups.
#
#   scripts/memory.sh [-combined] [-mib N] [-sgt BINARY] [-port N] [ROW...]
#
# Without a row it runs all; -h lists them.
set -euo pipefail
cd "$(dirname "$0")/.."
bin=$(mktemp -d)
trap 'rm -rf "$bin"' EXIT
go build -o "$bin" ./cmd/sgt ./scripts/memory
"$bin/memory" -sgt "$bin/sgt" "$@"

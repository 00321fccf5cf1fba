#!/usr/bin/env bash
# Measures how long commits pause when the leader of a local cluster is killed,
# paused or silently cut off. One client commits in a loop, and the pause is the
# longest time between two of its commits.
#
#   scripts/failover.sh [ROUNDS]    9 rounds of each fault unless told
set -euo pipefail
cd "$(dirname "$0")/.."

port=${PORT:-17400}
work=$(mktemp -d)
trap '"$work/sgt" cluster down --dir "$work/cluster" >/dev/null 2>&1 || true; rm -rf "$work"' EXIT
go build -o "$work/sgt" ./cmd/sgt
go build -o "$work/pauses" ./scripts/pauses
"$work/sgt" cluster up --dir "$work/cluster" --detach --base-port "$port" >/dev/null
"$work/pauses" -sgt "$work/sgt" -dir "$work/cluster" -addr "127.0.0.1:$port" -rounds "${1:-9}"

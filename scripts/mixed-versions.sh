#!/usr/bin/env bash
# Shows that this checkout and the latest release work together: each one's client
# against the other's cluster, and an upgrade one node at a time under both clients.
#
#   scripts/mixed-versions.sh [RELEASED_BINARY]    builds the release unless told
set -euo pipefail
cd "$(dirname "$0")/.."

release=64dddb6
port=${PORT:-17600}
work=$(mktemp -d)
new=$work/new old=${1:-$work/old}
loads=()
cleanup() {
  kill "${loads[@]}" 2>/dev/null || true
  "$new" cluster down --dir "$work/cluster" >/dev/null 2>&1 || true
  rm -rf "$work"
}
trap cleanup EXIT

go build -o "$new" ./cmd/sgt
if [ $# = 0 ]; then
  mkdir "$work/source"
  git archive $release | tar -x -C "$work/source"
  go -C "$work/source" build -o "$old" ./cmd/sgt
fi
export SGT_ADDR=127.0.0.1:$port,127.0.0.1:$((port + 1)),127.0.0.1:$((port + 2))

report() { jq -r --arg what "$1" '"\($what): \(.workload), \(.commits) commits, \(.aborts) aborts, longest pause \(.longest_pause_ms) ms"'; }

# try runs contended workloads and the paper's schedules. Any failure ends the script.
try() {
  local client=$1 what=$2
  "$client" bench bank --keys 50 --duration 2s --json 2>/dev/null | report "$what"
  "$client" bench mixed --duration 2s --json 2>/dev/null | report "$what"
  for name in points ranges; do
    "$client" replay --outcomes --addr "$SGT_ADDR" testdata/schedules/$name.txt | diff - testdata/schedules/$name.outcomes
  done
}

"$old" cluster up --detach --dir "$work/cluster" --base-port "$port" >/dev/null 2>&1
try "$new" "new client, released cluster"

for client in "$old" "$new"; do
  "$client" bench bank --keys 1000 --clients 8 --duration 5m --json >"$work/load-${#loads[@]}" 2>/dev/null &
  loads+=($!)
done
for node in s1 c1 s2 c2 s3 c3; do
  "$old" cluster kill $node --dir "$work/cluster" >/dev/null 2>&1
  "$new" cluster start $node --dir "$work/cluster" >/dev/null 2>&1
  timeout 60 sh -c "until '$new' status >/dev/null 2>&1; do sleep 0.2; done"
  head -c 1048576 /dev/zero | "$new" put large --stdin # its log entry travels in another way between new nodes
  sleep 1 # lets the mixture serve
done
kill -TERM "${loads[@]}"
for pid in "${loads[@]}"; do wait "$pid"; done
loads=()
report "released client, through the upgrade" <"$work/load-0"
report "new client, through the upgrade" <"$work/load-1"

try "$old" "released client, new cluster"
try "$new" "new client, new cluster"
echo "All passed."

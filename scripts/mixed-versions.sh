#!/usr/bin/env bash
# Upgrades a cluster of 0.2 to this checkout, one node at a time, under clients of
# both versions. It fails if
#
#   - a transaction fails, or a watch misses or repeats a commit;
#   - commits pause for MAX_PAUSE_MS (1000) at any step;
#   - the level rises while a node of 0.2 remains, or does not once the last is upgraded;
#   - a way back that docs/upgrade.md describes fails, or 0.2 gets into the upgraded cluster;
#   - 0.2 serves a tenant, or the error does not say why it refuses;
#   - a client of 0.1, 0.2 or this checkout gets a wrong verdict from another's cluster.
#
#   scripts/mixed-versions.sh [--short] [BINARY_OF_0.2]    builds 0.2 from git unless told
#
# --short takes about a minute. It has little data, judges no pause and leaves out 0.1.
# KEYS (100000) sets the size of the data. It needs jq and curl.
set -euo pipefail
cd "$(dirname "$0")/.."

declare -A commit_of=([0.1]=64dddb6 [0.2]=f4467bf)
short=false keys=${KEYS:-100000} max_pause=${MAX_PAUSE_MS:-1000} seconds=2
if [ "${1:-}" = --short ]; then
  short=true keys=${KEYS:-2000} max_pause=${MAX_PAUSE_MS:-infinite} seconds=1
  shift
fi

has_release() { git cat-file -e "${commit_of[$1]}:cmd/sgt" 2>/dev/null; }
if [ $# = 0 ] && ! has_release 0.2; then
  echo "Skipped: this checkout's git history lacks 0.2 (commit ${commit_of[0.2]}). Fetch all of it, or name a binary of 0.2."
  exit 0
fi

port=${PORT:-17600}
work=$(mktemp -d)
new=$work/new old=${1:-$work/old}
declare -A loads=()
cleanup() {
  { kill -KILL "${loads[@]}" && wait; } 2>/dev/null || true
  "$new" cluster down --dir "$work/cluster" >/dev/null 2>&1 || true
  rm -rf "$work"
}
trap cleanup EXIT

# build RELEASE BINARY
build() {
  mkdir "$work/$1"
  git archive "${commit_of[$1]}" | tar -x -C "$work/$1"
  go -C "$work/$1" build -buildvcs=false -o "$2" ./cmd/sgt
}

go build -o "$new" ./cmd/sgt
[ $# != 0 ] || build 0.2 "$old"
export SGT_ADDR=127.0.0.1:$port,127.0.0.1:$((port + 1)),127.0.0.1:$((port + 2))

fail() {
  sort "$work"/cluster/logs/*.log | tail -30 >&2 || true
  echo "FAILED: $*" >&2
  exit 1
}

# quietly shows a command's output only if it fails.
quietly() { "$@" >"$work/output" 2>&1 || fail "$*: $(cat "$work/output")"; }

# await runs a command until it succeeds.
await() {
  local deadline=$((SECONDS + 120))
  until "$@" >"$work/output" 2>&1; do
    ((SECONDS < deadline)) || fail "after two minutes, $*: $(cat "$work/output")"
    sleep 0.1
  done
}

# refused PATTERN COMMAND... requires exit code 2 and a message that matches.
refused() {
  local pattern=$1 code=0
  shift
  timeout 30 "$@" >"$work/output" 2>&1 || code=$?
  if [ $code != 2 ] || ! grep -Eq "$pattern" "$work/output"; then
    fail "$* exited with $code, and should have said \"$pattern\": $(cat "$work/output")"
  fi
  echo "  ${*:2:3}: $(grep -E -m1 "$pattern" "$work/output")"
}

status_is() { "$new" status --json | jq -e "$1"; }
report() { jq -r --arg what "$1" '"\($what): \(.workload), \(.commits) commits, \(.aborts) aborts, longest pause \(.longest_pause_ms) ms"'; }

# start_load NAME BINARY ARGS... returns once the load commits.
start_load() {
  local name=$1 client=$2
  shift 2
  "$client" bench "$@" --duration 1h --json >"$work/$name.json" 2>"$work/$name.log" &
  loads[$name]=$!
  await grep -q 'txn/s' "$work/$name.log"
}

# end_load NAME TITLE judges it. A benchmark exits with an error at the first Update that fails.
end_load() {
  kill -TERM "${loads[$1]}" || true
  wait "${loads[$1]}" || fail "$2: $(tail -1 "$work/$1.log")"
  unset "loads[$1]"
  rm "$work/$1.log"
  report "$2" <"$work/$1.json"
  jq -e ".commits > 0 and .longest_pause_ms < $max_pause" "$work/$1.json" >/dev/null || fail "$2: commits paused for $max_pause ms or more"
}

# step TITLE COMMAND... runs a command under a client of 0.2 of its own, for the pause at this step.
steps=0
step() {
  start_load step "$old" orders --clients 4
  "${@:2}"
  await "$new" status
  head -c 1048576 /dev/zero | "$new" put large --stdin # its log entry travels in pieces
  quietly "$old" add steps 1
  steps=$((steps + 1))
  $short || sleep 1 # lets the mixture serve
  end_load step "$1"
}

is_gone() { "$new" cluster status --dir "$work/cluster" --json | jq -e ".nodes[] | select(.name == \"$1\") | .up | not"; }

# stop NODE [SIGNAL]
stop() {
  kill -"${2:-TERM}" "$("$new" cluster status --dir "$work/cluster" --json | jq -e ".nodes[] | select(.name == \"$1\" and .up) | .pid")"
  await is_gone "$1"
}

start() { quietly "$2" cluster start "$1" --dir "$work/cluster"; }

upgrade() {
  stop "$1"
  start "$1" "$new"
}

# go_back kills the node, so that 0.2 must read what it had not tidied up.
go_back() {
  stop "$1" KILL
  start "$1" "$old"
}

start_empty() {
  stop "$1"
  rm -r "${work:?}/cluster/$1"
  start "$1" "$2"
  await status_is ".healthy and any(.nodes[]; .name == \"$1\" and .slots > 0)"
}

# try runs contended workloads and the paper's schedules.
try() {
  local client=$1 what=$2
  "$client" bench bank --keys 50 --duration ${seconds}s --json 2>/dev/null | report "$what"
  $short || "$client" bench mixed --duration ${seconds}s --json 2>/dev/null | report "$what"
  for name in points ranges; do
    "$client" replay --outcomes --addr "$SGT_ADDR" testdata/schedules/$name.txt | diff - testdata/schedules/$name.outcomes
  done
}

is_absent() {
  local code=0
  "$old" get "$1" || code=$?
  [ $code = 1 ]
}

level_waits_for() {
  await status_is ".level == 2 and (.level_wait | contains(\"$1\"))"
  quietly status_is "any(.nodes[]; .name == \"$1\" and (.version | startswith(\"v0.2.\")))"
}

start_watch() {
  "$2" watch --prefix steps --after "$position" >"$work/$1" 2>"$work/$1.log" &
  loads[$1]=$!
}

saw_each_step() { cut -f4 "$work/$1" | diff - <(seq $steps); }

end_watch() {
  await saw_each_step "$1"
  kill "${loads[$1]}"
  wait "${loads[$1]}" || fail "$1: $(cat "$work/$1.log")"
  unset "loads[$1]"
}

quietly "$old" cluster up --detach --dir "$work/cluster" --base-port "$port"
await status_is '.level == 2'
try "$new" "new client, cluster of 0.2"
quietly "$old" put lasting kept --ttl 1h
position=$("$new" status --json | jq .position)
start_watch old-watch "$old"
start_watch new-watch "$new"
start_load released "$old" bank --keys "$keys" --clients 8
start_load current "$new" counter --clients 2

# s3 comes last, so that each kind of leader meets each kind of storage node.
for node in s1 s2; do
  step "upgrade of $node" upgrade $node
done
last=$("$new" status --json | jq -r .leader)
for node in c1 c2 c3; do
  if [ $node != "$last" ]; then
    step "upgrade of $node" upgrade $node
    upgraded=$node
  fi
done
level_waits_for "$last"
step "handover to $upgraded" quietly "$new" member lead "$upgraded"
level_waits_for "$last"
step "handover back to $last" quietly "$new" member lead "$last"
step "$upgraded goes back to 0.2" go_back "$upgraded"
step "upgrade of $upgraded, again" upgrade "$upgraded"
step "upgrade of $last, the leader" upgrade "$last"
level_waits_for s3
step "s2 goes back to 0.2" go_back s2
step "s2 copies its slots, at 0.2" start_empty s2 "$old"
step "s1 copies its slots" start_empty s1 "$new"
step "upgrade of s2, again" upgrade s2

quietly "$old" put brief gone --ttl 2s
step "upgrade of s3, the last node" upgrade s3
await status_is '.level == 3'
await is_absent brief
quietly status_is '.expiring_keys == 1'
[ "$("$old" get lasting)" = kept ] || fail "a key has expired early"
end_watch old-watch
end_watch new-watch
echo "Level 3. Keys have expired as they should, and both watches have seen each of $steps commits once."
end_load released "client of 0.2, through all steps"
end_load current "new client, through all steps"

echo "0.2, in the upgraded cluster:"
stop "$last"
refused 'format .?3.*upgrade sgt' "$old" cluster start "$last" --dir "$work/cluster"
start "$last" "$new"
for role in coordinator storage; do
  refused 'upgrade sgt' "$old" $role --name $role --dir "$work/$role" --listen 127.0.0.1:$((port + 3)) --peers "$SGT_ADDR"
done
await "$new" status

try "$old" "client of 0.2, new cluster"
if ! $short; then
  try "$new" "new client, new cluster"
  if has_release 0.1; then
    build 0.1 "$work/first"
    try "$work/first" "client of 0.1, new cluster"
  else
    echo "Skipped the client of 0.1: this checkout's git history lacks commit ${commit_of[0.1]}."
  fi
fi

# A cluster with TLS, in which 0.2 leads and stores, and this checkout only passes on HTTP.
certs=$work/certs first=127.0.0.1:$((port + 4)) web=127.0.0.1:$((port + 6))
quietly "$new" certs cluster 127.0.0.1 --dir "$certs"
quietly "$new" certs tenant shop --write shop/ --dir "$certs"
export SGT_ADDR=$first SGT_TLS=$certs/admin
"$old" node --name old --dir "$work/tls-old" --listen "$first" --tls "$certs/127.0.0.1" 2>/dev/null &
loads[tls-old]=$!
await "$new" put secret hidden
refused 'knows no tenants' "$new" get shop/a --tls "$certs/shop"
"$new" coordinator --name new --dir "$work/tls-new" --listen 127.0.0.1:$((port + 5)) --http "$web" --peers "$first" --tls "$certs/127.0.0.1" 2>/dev/null &
loads[tls-new]=$!
quietly "$new" member add new
quietly "$new" member lead old
answer=$(curl --silent --cacert "$certs/shop/ca.crt" --cert "$certs/shop/tls.crt" --key "$certs/shop/tls.key" "https://$web/v1/kv/secret")
[[ $answer = *"knows no tenants"* ]] || fail "a tenant's HTTP request under a leader of 0.2 gave: $answer"
echo "0.2 refuses a tenant, and is passed none over HTTP."
echo "All passed."

#!/usr/bin/env bash
# Measures tenants on three local nodes with TLS:
#
#   - the shares of two tenants that run bank side by side, with 1 and with 64 connections;
#   - the nodes' CPU time for a commit of bank, as a tenant and with a client's certificate.
#
# It fails if a share is not between a third and two thirds, or one can read the other's accounts.
#
#   scripts/tenants.sh [BINARY]    builds this checkout unless told
#
# DURATION (10s) is that of each run, ROUNDS (5) how often each certificate runs, and CLIENTS (64)
# how many transactions each has under way. It needs jq, and Linux for the CPU time.
set -euo pipefail
cd "$(dirname "$0")/.."

port=${PORT:-17800} duration=${DURATION:-10s} rounds=${ROUNDS:-5} clients=${CLIENTS:-64}
work=$(mktemp -d)
sgt=$(realpath "${1:-$work/sgt}")
nodes=()
trap '{ kill "${nodes[@]}" && wait; } 2>/dev/null || true; rm -rf "$work"' EXIT
[ $# != 0 ] || go build -o "$sgt" ./cmd/sgt
cd "$work"

"$sgt" certs cluster 127.0.0.1 >/dev/null
for tenant in one many; do
  "$sgt" certs tenant $tenant --write $tenant/ >/dev/null
done
export SGT_ADDR=127.0.0.1:$port,127.0.0.1:$((port + 1)),127.0.0.1:$((port + 2))
for i in 0 1 2; do
  "$sgt" node --name n$i --dir n$i --listen 127.0.0.1:$((port + i)) --peers "$SGT_ADDR" --tls certs/127.0.0.1 2>n$i.log &
  nodes+=($!)
done
until "$sgt" status --tls certs/client >/dev/null 2>&1; do
  kill -0 "${nodes[@]}"
  sleep 0.2
done

# bank HOLDER PREFIX [FLAG...] prints its commits.
bank() {
  "$sgt" bench bank --tls "certs/$1" --prefix "$2" --keys 10000 --clients "$clients" --duration "$duration" --json "${@:3}" 2>>bench.log | jq .commits
}
# ticks prints the CPU time that the nodes have had.
ticks() { for pid in "${nodes[@]}"; do cat "/proc/$pid/stat"; done | awk '{ sum += $14 + $15 } END { print sum }'; }

for tenant in one many; do
  bank $tenant $tenant/ --duration 100ms >/dev/null
done
bank one one/ >one.commits &
beside=$!
many=$(bank many many/ --connections 64)
wait $beside
one=$(cat one.commits)
echo "1 connection: $one commits, $((100 * one / (one + many)))%; 64 connections: $many commits"
((2 * one >= many && 2 * many >= one))
for pair in one:many many:one; do
  { "$sgt" scan --tls "certs/${pair%:*}" --prefix "${pair#*:}/" 2>&1 || true; } | grep -q denied
done

declare -A commits=([client]=0 [one]=0) spent=([client]=0 [one]=0)
order=(client one)
for ((round = 0; round < rounds; round++)); do
  for holder in "${order[@]}"; do
    before=$(ticks)
    commits[$holder]=$((commits[$holder] + $(bank "$holder" one/)))
    spent[$holder]=$((spent[$holder] + $(ticks) - before))
  done
  order=("${order[1]}" "${order[0]}")
done
jq -nr "(1e6 / $(getconf CLK_TCK)) as \$us | (${spent[client]} * \$us / ${commits[client]}) as \$client | (${spent[one]} * \$us / ${commits[one]}) as \$tenant |
  \"CPU for a commit: \(\$client * 10 | round / 10) µs as a client, \(\$tenant * 10 | round / 10) µs as a tenant, \((\$tenant / \$client - 1) * 1000 | round / 10)% more\""

#!/usr/bin/env bash
# Runs the TLS cluster of docs/operations.md with each node in a network
# namespace of its own, partitions it with nftables under a bank workload, and
# verifies the total. It needs Linux, root, iproute2 and nftables. The machine's
# own network is not touched: even the bridge is in a namespace.
#
# Usage: scripts/netns.sh [SGT]    (by default bin/sgt)
set -euo pipefail
sgt=$(realpath "${1:-bin/sgt}")
for tool in ip nft; do
  command -v $tool >/dev/null || { echo "$tool is missing; install iproute2 and nftables" >&2; exit 2; }
done
[ "$(id -u)" = 0 ] || { echo "network namespaces need root" >&2; exit 2; }

work=$(mktemp -d)
prefix=sgt$$
declare -A host=([c1]=10.77.0.1 [c2]=10.77.0.2 [c3]=10.77.0.3 [s1]=10.77.0.11 [s2]=10.77.0.12 [s3]=10.77.0.13 [app]=10.77.0.100)
peers=${host[c1]}:7400,${host[c2]}:7400,${host[c3]}:7400
pids=()

cleanup() {
  status=$?
  [ $status = 0 ] || tail -n 15 "$work"/*.log >&2 || true
  kill "${pids[@]}" 2>/dev/null || true
  wait
  for name in switch "${!host[@]}"; do ip netns delete "$prefix-$name" 2>/dev/null || true; done
  rm -rf "$work"
  exit $status
}
trap cleanup EXIT
cd "$work"

on() { ip netns exec "$prefix-$1" "${@:2}"; }
as() { on app "$sgt" "${@:2}" --addr "$peers" --tls "certs/$1"; }
leader() { { as app status 2>/dev/null || true; } | awk '$3 == "leader" { print $1 }'; }
healthy() { as app status >/dev/null 2>&1; }
led_by_another() { local now; now=$(leader); [ -n "$now" ] && [ "$now" != "$1" ]; }
await() {
  local deadline=$((SECONDS + 60))
  until "$@"; do
    [ $SECONDS -lt $deadline ] || { echo "gave up waiting for: $*" >&2; exit 1; }
    sleep 0.1
  done
}
# cut NODE MATCH drops the matching packets on their way in and out.
cut() {
  on "$1" nft "add table ip cut
    add chain ip cut inbound { type filter hook input priority 0; }
    add chain ip cut outbound { type filter hook output priority 0; }
    add rule ip cut inbound ip saddr $2 drop
    add rule ip cut outbound ip daddr $2 drop"
}
heal() { on "$1" nft delete table ip cut; await healthy; }

echo "Making a host and a certificate for each node"
ip netns add "$prefix-switch"
on switch ip link add name switch up type bridge
for name in "${!host[@]}"; do
  ip netns add "$prefix-$name"
  on switch ip link add "to-$name" type veth peer name eth0 netns "$prefix-$name"
  on switch ip link set "to-$name" master switch up
  on "$name" ip address add "${host[$name]}/24" dev eth0
  on "$name" ip link set eth0 up
  on "$name" ip link set lo up
done
"$sgt" certs client app >/dev/null
for name in c1 c2 c3 s1 s2 s3; do
  role=storage
  [[ $name = s* ]] || role=coordinator
  "$sgt" certs node "$name" --host "${host[$name]}" >/dev/null
  GOMAXPROCS=1 ip netns exec "$prefix-$name" "$sgt" $role --name "$name" --dir "data/$name" --tls "certs/$name" \
    --listen "${host[$name]}:7400" --http "${host[$name]}:7450" --peers "$peers" 2>"$name.log" &
  pids+=($!)
done
await healthy
for name in s1 s2 s3; do as app member add $name; done

ip netns exec "$prefix-app" "$sgt" bench bank --keys 1000 --clients 16 --duration 5m --json \
  --addr "$peers" --tls certs/app >bank.json 2>bank.log &
bank=$!
pids+=("$bank")
await grep -q txn/s bank.log

for who in "everybody:0.0.0.0/0" "the other coordinators:10.77.0.0/29"; do
  old=$(leader)
  echo "Cutting the leader, $old, off from ${who%:*}"
  cut "$old" "${who#*:}"
  await led_by_another "$old"
  as app put cut "$old"
  heal "$old"
done
echo "Cutting s1 off from everybody"
cut s1 0.0.0.0/0
as app put cut s1
[ "$(as app get cut)" = s1 ]
as app bench read --keys 1000 --clients 4 --duration 2s >/dev/null 2>read.log
heal s1

kill -TERM "$bank" # ends the run early, with its verification
wait "$bank"
cat bank.json
grep -q '"verified": true' bank.json
echo "The total held."

#!/usr/bin/env bash
# Runs the three-host TLS cluster of docs/operations.md, with the commands that it
# finds in the manual and each host in a network namespace of its own. Under a bank
# workload it loses each host in turn, wipes one and replaces all certificates. No
# transaction may fail, and the total must hold.
#
# It needs Linux, root, iproute2, nftables and curl. The machine's own network is
# not touched: even the bridge is in a namespace.
#
# Usage: scripts/netns.sh [SGT]    (by default bin/sgt)
set -euo pipefail
sgt=$(realpath "${1:-bin/sgt}")
guide=$(cat "$(dirname "$0")"/../docs/{operations,monitoring,failures}.md)
for tool in ip nft curl; do
  command -v $tool >/dev/null || { echo "$tool is missing; install iproute2, nftables and curl" >&2; exit 2; }
done
[ "$(id -u)" = 0 ] || { echo "network namespaces need root" >&2; exit 2; }

work=$(mktemp -d)
prefix=sgt$$
hosts=(10.77.0.1 10.77.0.2 10.77.0.3)
desk=10.77.0.100 # the operator's machine
peers=${hosts[0]}:7400,${hosts[1]}:7400,${hosts[2]}:7400
declare -A pid

cleanup() {
  status=$?
  [ $status = 0 ] || tail -n 15 "$work"/*.log >&2 || true
  kill "${pid[@]}" 2>/dev/null || true
  wait
  for name in switch $desk "${hosts[@]}"; do ip netns delete "$prefix-$name" 2>/dev/null || true; done
  rm -rf "$work"
  exit $status
}
trap cleanup EXIT
cd "$work"
mkdir bin "${hosts[@]}" # each host's home
ln -s "$sgt" bin/sgt
PATH=$work/bin:$PATH

fail() { echo "$*" >&2; exit 1; }
on() { ip netns exec "$prefix-$1" "${@:2}"; }
as() { on $desk sgt "${@:2}" --addr "$peers" --tls "certs/$1"; }
await() {
  local deadline=$((SECONDS + 60))
  until "$@"; do
    [ $SECONDS -lt $deadline ] || fail "gave up waiting for: $*"
    sleep 0.1
  done
}

# guided START prints the guide's command that starts so.
guided() { grep -m 1 "^$1" <<<"$guide" || fail "the guide has no command \"$1\""; }
make_certs=$(guided "sgt certs cluster")
copy_certs=$(guided "rsync ")
start_node=$(guided "sgt node .*--tls")
show_status=$(guided "sgt status")
probe=$(guided "curl .*/healthz")
profile=$(guided "curl .*/pprof/")
recover=$(guided "sgt member recover")

rsync() { cp "$1" "$2". "${3/://}"; } # the hosts share this machine's files
hand_out() { for HOST in "${hosts[@]}"; do HOST=$HOST eval "$copy_certs"; done; }
start() {
  (cd "$1" && HOST=$1 exec ip netns exec "$prefix-$1" sh -c "exec $start_node") 2>>"$1.log" &
  pid[$1]=$!
}
crash() {
  kill -KILL "${pid[$1]}"
  wait "${pid[$1]}" 2>/dev/null || true
}
healthy() { on $desk sh -c "$show_status" >/dev/null 2>&1; }
leader() { { as client status 2>/dev/null || true; } | awk '$3 ~ /^leader/ { print $1 }'; }
led_by_another() { local now; now=$(leader); [ -n "$now" ] && [ "$now" != "$1" ]; }
# serves writes a key, and reads all slots from storage.
serves() {
  as client put mark "$1"
  [ "$(as client get mark)" = "$1" ]
  as client backup "$1.backup" >/dev/null 2>backup.log
  kill -0 "${pid[bank]}" || fail "the load has failed"
}
# cut HOST MATCH drops the matching packets on their way in and out.
cut() {
  on "$1" nft "add table ip cut
    add chain ip cut inbound { type filter hook input priority 0; }
    add chain ip cut outbound { type filter hook output priority 0; }
    add rule ip cut inbound ip saddr $2 drop
    add rule ip cut outbound ip daddr $2 drop"
}
heal() { on "$1" nft delete table ip cut; }

ip netns add "$prefix-switch"
on switch ip link add name switch up type bridge
for host in $desk "${hosts[@]}"; do
  ip netns add "$prefix-$host"
  on switch ip link add "to-$host" type veth peer name eth0 netns "$prefix-$host"
  on switch ip link set "to-$host" master switch up
  on "$host" ip address add "$host/24" dev eth0
  on "$host" ip link set eth0 up
  on "$host" ip link set lo up
done

echo "Following the guide"
eval "$make_certs" >/dev/null
hand_out
for host in "${hosts[@]}"; do start "$host"; done
await healthy
for host in "${hosts[@]}"; do as client member add "$host" 2>/dev/null; done
on $desk sh -c "$show_status"
[ "$(on $desk sh -c "$probe --silent")" = ok ]

ip netns exec "$prefix-$desk" sgt bench bank --keys 1000 --clients 16 --duration 15m --json \
  --addr "$peers" --tls certs/client >bank.json 2>bank.log &
pid[bank]=$!
await grep -q txn/s bank.log
on $desk sh -c "$profile --silent"
gzip --test <cpu.prof

for host in "${hosts[@]}"; do
  echo "Losing $host while it leads"
  as admin member lead "$host" 2>/dev/null
  cut "$host" 0.0.0.0/0 # first, so that nobody hears its connections close
  crash "$host"
  await led_by_another "$host"
  serves "without-$host"
  heal "$host"
  start "$host"
  await healthy
done

old=$(leader)
echo "Cutting the leader, $old, off from the other nodes but not from its clients"
cut "$old" 10.77.0.0/29
await led_by_another "$old"
serves partitioned
heal "$old"
await healthy

echo "Wiping ${hosts[0]}"
crash "${hosts[0]}"
rm -r "${hosts[0]}/data"
start "${hosts[0]}"
await healthy

echo "Replacing the authority and all certificates"
cp -r certs/client certs-before
reloads() { grep -c "reloaded the certificates" "$1.log" || true; }
reloaded() { [ "$(reloads "$1")" -gt "${before[$1]}" ]; }
declare -A before
for step in "authority add" renew "authority drop-old"; do
  for host in "${hosts[@]}"; do before[$host]=$(reloads "$host"); done
  # shellcheck disable=SC2086
  sgt certs $step >/dev/null
  hand_out
  for host in "${hosts[@]}"; do await reloaded "$host"; done
done
await healthy
serves renewed
cp certs/ca.crt certs-before
! as ../certs-before status >/dev/null 2>&1 || fail "the old certificate is still let in"

kill -TERM "${pid[bank]}" # ends the run early, with its verification
wait "${pid[bank]}"
unset "pid[bank]"
cat bank.json
grep -q '"verified": true' bank.json

echo "Recovering from the loss of two disks, with three replicas"
as admin replicas 3 2>/dev/null
as client scan >before.keys
for host in "${hosts[@]:1}"; do
  crash "$host"
  rm -r "$host/data"
done
kill -TERM "${pid[${hosts[0]}]}"
wait "${pid[${hosts[0]}]}"
(cd "${hosts[0]}" && on "${hosts[0]}" sh -c "$recover")
for host in "${hosts[@]}"; do start "$host"; done
await healthy
as client scan | cmp - before.keys
echo "No transaction failed, and the total held."

#!/usr/bin/env bash
# Runs a real kube-apiserver on sgt-kine and three nodes. kubectl writes, lists in pages and
# watches while the leader is killed and sgt-kine is restarted. No request may fail, each list
# must be whole, and each watch must get every event once, in order, without connecting again.
#
#   scripts/kubernetes.sh             without TLS
#   scripts/kubernetes.sh --tenant    sgt-kine is a tenant, and has mutual TLS on both sides
#
# It needs kube-apiserver, kubectl, jq and openssl, and uses 5 ports from $PORT.
set -euo pipefail
cd "$(dirname "$0")/.."
export LC_ALL=C

fail() {
  echo "kubernetes.sh: $*" >&2
  exit 1
}

[[ $* == "" || $* == --tenant ]] || fail "the only option is --tenant"
for program in kube-apiserver kubectl jq openssl; do
  command -v $program >/dev/null || fail "$program is missing; conda-forge has Kubernetes, as kubernetes-server and kubernetes-client"
done

port=${PORT:-17600}
addrs=127.0.0.1:$port,127.0.0.1:$((port + 1)),127.0.0.1:$((port + 2))
kine_addr=127.0.0.1:$((port + 3))
api_port=$((port + 4))
# The API server caches ConfigMaps. It is told not to cache Secrets, so their pages and their watch come from sgt-kine.
kinds=(configmaps secrets)

work=$(mktemp -d)
finish() {
  local status=$? running
  running=$(jobs -p)
  # shellcheck disable=SC2086
  { [ -z "$running" ] || kill -9 $running || true; wait; } 2>/dev/null
  if [ $status = 0 ]; then rm -rf "$work"; else echo "the logs are in $work" >&2; fi
}
trap finish EXIT
go build -o "$work/sgt" ./cmd/sgt
go -C clients/kine build -o "$work/sgt-kine" ./cmd/sgt-kine
cd "$work"

# await WHAT COMMAND... waits until the command succeeds.
await() {
  local deadline=$((SECONDS + 120))
  until "${@:2}" >/dev/null 2>&1; do
    [ ! -s failures ] || fail "$(cat failures)"
    [ $SECONDS -lt $deadline ] || fail "waited in vain for $1"
    sleep 0.2
  done
}

node_flags=() admin_flags=() kine_flags=() api_flags=(--etcd-servers "http://$kine_addr")
if [ $# -gt 0 ]; then
  {
    ./sgt certs cluster 127.0.0.1
    ./sgt certs tenant kubernetes --write k8s/
    ./sgt certs node kine --host 127.0.0.1 --dir etcd-certs
    ./sgt certs client apiserver --dir etcd-certs
  } >/dev/null
  node_flags=(--tls certs/127.0.0.1) admin_flags=(--tls certs/admin)
  kine_flags=(--tls certs/kubernetes --prefix k8s/ --listen-tls etcd-certs/kine)
  own=etcd-certs/apiserver
  api_flags=(--etcd-servers "https://$kine_addr" --etcd-cafile "$own/ca.crt" --etcd-certfile "$own/tls.crt" --etcd-keyfile "$own/tls.key")
fi

declare -A nodes
for i in 0 1 2; do
  ./sgt node --dir n$i --name n$i --zone z$i --listen 127.0.0.1:$((port + i)) --peers "$addrs" "${node_flags[@]}" 2>n$i.log &
  nodes[n$i]=$!
done
leader() { (./sgt status --addr "$addrs" "${admin_flags[@]}" --json 2>/dev/null || true) | jq -er .leader; } # it fails while a node is down
await "the cluster" ./sgt put --addr "$addrs" "${admin_flags[@]}" ready yes

start_kine() {
  ./sgt-kine --addr "$addrs" --listen "$kine_addr" "${kine_flags[@]}" 2>>kine.log &
  kine=$!
}
start_kine

openssl genrsa -out accounts.key 2048 2>/dev/null
token=$(openssl rand -hex 16)
echo "$token,admin,admin,system:masters" >tokens.csv
kube-apiserver "${api_flags[@]}" --watch-cache-sizes 'secrets#0' \
  --bind-address 127.0.0.1 --advertise-address 127.0.0.1 --secure-port "$api_port" --endpoint-reconciler-type none \
  --cert-dir api-certs --token-auth-file tokens.csv --service-cluster-ip-range 10.0.0.0/24 --service-account-issuer https://127.0.0.1 \
  --service-account-key-file accounts.key --service-account-signing-key-file accounts.key 2>apiserver.log &
touch kubeconfig
kube=(kubectl --kubeconfig kubeconfig --cache-dir kube-cache --server "https://127.0.0.1:$api_port"
  --certificate-authority api-certs/apiserver.crt --token "$token" --namespace trial)
await "the API server" "${kube[@]}" get --raw /readyz
"${kube[@]}" create namespace trial >/dev/null
api=/api/v1/namespaces/trial

# write ROUND creates ten objects of each kind, and changes and deletes the last. It notes what was acknowledged.
write() {
  local last event='{{.kind}} {{.metadata.name}} {{.metadata.resourceVersion}}{{"\n"}}'
  last=$(printf 'o%04d-9' "$1")
  jq -n --arg round "${last%9}" '{apiVersion: "v1", kind: "List", items: [range(10) as $i | ("ConfigMap", "Secret") as $kind |
    {apiVersion: "v1", kind: $kind, metadata: {name: "\($round)\($i)"}, data: {text: ("abcd" * 256)}}]}' |
    "${kube[@]}" create --validate=false -f - -o go-template="$event" | sed 's/^/ADDED /' >>written
  "${kube[@]}" patch configmaps,secrets "$last" -p '{"data": {"text": "efgh"}}' -o go-template="$event" | sed 's/^/MODIFIED /' >>written
  "${kube[@]}" delete configmaps,secrets "$last" --wait=false >/dev/null
  printf "DELETED %s $last -\n" ConfigMap Secret >>written
  echo "$1" >>rounds
}

# kept ROUNDS prints the names that so many rounds leave.
kept() { for ((r = 1; r <= $1; r++)); do for n in {0..8}; do printf 'o%04d-%d\n' $r "$n"; done; done; }

# list checks that a list in pages has all that was acknowledged before it, in order and once.
list() {
  local kind done_before
  for kind in "${kinds[@]}"; do
    done_before=$(wc -l <rounds)
    "${kube[@]}" get "$kind" --chunk-size 7 -o name | sed 's|.*/||; /-9$/d' >listed
    [ "$(wc -l <listed)" -ge $((9 * done_before)) ] || fail "a list of $kind lacks some of $done_before rounds"
    diff listed <(kept $((done_before + 100)) | sed -n "1,$(wc -l <listed)p") >&2
  done
  echo >>lists
}

# repeat COMMAND FIRST calls the command with rising numbers, until the file "stop" appears.
repeat() {
  trap '[ $? = 0 ] || echo "a $what has failed" >>failures' EXIT
  what=$1
  for ((round = $2; ; round++)); do
    [ ! -e stop ] || return 0
    "$1" $round
  done
}

has_lines() { [ "$(wc -l <"$1")" -ge "$2" ]; }

# Two more, so that one has begun after the fault.
go_on() {
  local rounds lists
  rounds=$(wc -l <rounds) lists=$(wc -l <lists)
  await "writes $1" has_lines rounds $((rounds + 2))
  await "lists $1" has_lines lists $((lists + 2))
  echo "writes and lists go on $1"
}

start_load() {
  rm -f stop
  repeat write $(($(wc -l <rounds) + 1)) &
  writer=$!
  repeat list 1 &
  lister=$!
}

stop_load() {
  touch stop
  wait $writer || fail "a write has failed"
  wait $lister || fail "a list has failed"
}

touch rounds lists
for kind in "${kinds[@]}"; do
  version=$("${kube[@]}" get --raw "$api/$kind" | jq -r .metadata.resourceVersion)
  "${kube[@]}" get --raw "$api/$kind?watch=1&resourceVersion=$version" >"$kind.watched" 2>"$kind.log" &
done
write 1
for kind in "${kinds[@]}"; do "${kube[@]}" get --raw "$api/$kind?limit=4" >"$kind.page"; done

start_load
go_on "at first"
old=$(leader)
{ kill -9 "${nodes[$old]}" && wait "${nodes[$old]}"; } 2>/dev/null || true
go_on "after kill -9 of the leader, $old"
new=$(leader)
[ "$new" != "$old" ] || fail "$old still leads"
kill $kine
wait $kine || fail "sgt-kine did not stop cleanly"
start_kine
go_on "after a restart of sgt-kine"
# A write that is under way in a process that dies must fail, as on etcd. The watches must not.
stop_load
{ kill -9 $kine && wait $kine; } 2>/dev/null || true
start_kine
start_load
go_on "after kill -9 of sgt-kine"
stop_load

for kind in "${kinds[@]}"; do
  grep -i " ${kind%s} " written >"$kind.written"
  await "the events of $kind" has_lines "$kind.watched" "$(wc -l <"$kind.written")"
  jq -r '"\(.type) \(.object.kind) \(.object.metadata.name) \(if .type == "DELETED" then "-" else .object.metadata.resourceVersion end)"' "$kind.watched" |
    diff "$kind.written" - >&2 || fail "the watch of $kind differs from what was written"

  rest=$("${kube[@]}" get --raw "$api/$kind?continue=$(jq -r .metadata.continue "$kind.page")")
  jq -r '.items[].metadata.name' "$kind.page" <(echo "$rest") | diff <(kept 1) - >&2 ||
    fail "a list of $kind that began before the faults does not show that moment"
done
# kubectl repeats some requests that fail, so ask the API server too.
"${kube[@]}" get --raw /metrics | grep -E '^apiserver_request_total.*resource="(configmaps|secrets)"' >requests
if grep -E 'code="5' requests >&2; then fail "the API server has failed requests"; fi
echo "ok: $(wc -l <written) events, each watched once and in order, and $((2 * $(wc -l <lists))) lists in pages"

#!/bin/bash
# For each size in GB, loads one storage node with values of mixed sizes, and then runs
# random updates, a restart after kill -9, a new node, a backup and a compaction. Prints
# each step's time and the most memory that a storage node took, not counting its mapped
# file: an upper bound for its heap. It needs Linux, go and curl, and four times the size in TMPDIR.
#
#   scripts/storage-scale.sh 0.5 5
#
# SGT names the binary, which is otherwise built, and PORT the first of six ports.
set -euo pipefail
cd "$(dirname "$0")/.."
[ $# -gt 0 ] || { echo "usage: $0 GB..." >&2 && exit 2; }
port=${PORT:-27400}
export SGT_ADDR=127.0.0.1:$port
work=$(mktemp -d)
declare -A pids

stop() { # NAME...
	for name; do
		kill -9 "${pids[$name]}" 2>/dev/null || true
		wait "${pids[$name]}" 2>/dev/null || true
		unset "pids[$name]"
		rm -f "$work/$name.pid"
	done
}
trap 'status=$?; stop "${!pids[@]}"; [ $status = 0 ] || tail "$work"/*.log >&2; rm -rf "$work"' EXIT

megabytes() { awk -v gb="$1" 'BEGIN { print int(gb * 1000) }'; }
for gb; do
	[[ $gb =~ ^[0-9]*\.?[0-9]+$ ]] && [ "$(megabytes "$gb")" -ge 4 ] || { echo "\"$gb\" is not a size in GB from 0.004" >&2 && exit 2; }
	need=$((4 * $(megabytes "$gb") + 1000)) free=$(df -Pm "$work" | awk 'NR == 2 { print $4 }')
	[ "$free" -ge "$need" ] || { echo "$gb GB need $need MB in $work, which has $free" >&2 && exit 2; }
done
[ -n "${SGT:-}" ] || { SGT=$work/sgt && go build -o "$SGT" ./cmd/sgt; }
go build -o "$work/fill" ./scripts/fill

start() { # ROLE NAME NUMBER FLAG...
	"$SGT" "$1" --name "$2" --dir "$work/data/$2" --listen "127.0.0.1:$((port + $3))" --http "127.0.0.1:$((port + 3 + $3))" \
		--peers "$SGT_ADDR" "${@:4}" 2>>"$work/$2.log" &
	pids[$2]=$!
	[ "$1" = coordinator ] || echo $! >"$work/$2.pid"
}

metric() { curl -fs "127.0.0.1:$((port + 3 + $1))/metrics" | awk -v name="$2" '$1 ~ name "$" { printf "%.0f", $2 }'; }

await() { # COMMAND...
	until "$@" >/dev/null 2>&1; do
		for name in "${!pids[@]}"; do
			kill -0 "${pids[$name]}" 2>/dev/null || { echo "$name has stopped" >&2 && exit 1; }
		done
		sleep 0.1
	done
}

flushed() { [ "$(metric 1 storage_unflushed_bytes)" = 0 ]; }
keys_total() { [ $(($(metric 1 storage_keys) + $(metric 2 storage_keys))) = "$keys" ]; }

sample() {
	while sleep 0.05; do
		for file in "$work"/*.pid; do
			read -r pid <"$file" && grep RssAnon "/proc/$pid/status" || true
		done 2>/dev/null
	done
}

step() { # NAME COMMAND...
	sample >"$work/samples" &
	pids[sampler]=$!
	local began=$EPOCHREALTIME
	"${@:2}"
	local ended=$EPOCHREALTIME
	sleep 0.2
	stop sampler
	awk -v head="| $gb GB | $1" -v began="$began" -v ended="$ended" -v files="$(du -cm "$work"/data/s*/data.db | awk 'END { print $1 }')" \
		'$2 > peak { peak = $2 } END { printf "%s | %.1f s | %d MiB | %d MiB |\n", head, ended - began, peak / 1024, files }' "$work/samples"
}

fill() {
	"$work/fill" --addr "$SGT_ADDR" --mb "$(megabytes "$gb")" "$@" >"$work/filled"
	await "$SGT" del absent --timeout 1s
	await flushed
}
restart() { stop s1 && start storage s1 1 && await "$SGT" scan --limit 1 --timeout 1s; }
new_node() { start storage s2 2 && "$SGT" member add s2 >/dev/null 2>&1 && await keys_total; }
backup() { "$SGT" backup - 2>>"$work/backup.log" >/dev/null; }
compact() { "$SGT" compact >/dev/null; }

echo "| Data | Step | Time | Peak memory | Files |"
echo "|---|---|--:|--:|--:|"
for gb; do
	start coordinator c1 0 --replicas 1
	start storage s1 1
	await "$SGT" del absent --timeout 1s
	step load fill
	read -r keys _ <"$work/filled"
	step "random updates" fill --update
	step restart restart
	step "new node" new_node
	step backup backup
	step compaction compact
	keys_total || { echo "keys are missing" >&2 && exit 1; }
	stop "${!pids[@]}"
	rm -rf "$work/data"
done

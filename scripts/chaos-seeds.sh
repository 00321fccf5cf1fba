#!/bin/sh
# Runs "sgt chaos" with the seeds 1 to N, P at a time, and prints the verdicts
# and each fault's recovery times. It needs jq, and exits with 1 if a seed failed.
#
#   scripts/chaos-seeds.sh [N [P [FLAG...]]]     scripts/chaos-seeds.sh 10 2 --faults kill-leader
#
# SGT names the binary, OUT the folder for the results, and FIRST the first seed.
set -eu

count=${1:-50} parallel=${2:-1}
shift $(($# < 2 ? $# : 2))
export SGT="${SGT:-sgt}" OUT="${OUT:-sgt-chaos-seeds}"
first=${FIRST:-1}
for number in "$count" "$parallel" "$first"; do
	case $number in *[!0-9]* | 0*) echo "N, P and FIRST are whole numbers above 0, not \"$number\"" >&2 && exit 2 ;; esac
done
for tool in "$SGT" jq; do
	command -v "$tool" >/dev/null || { echo "cannot find $tool" >&2 && exit 2; }
done
mkdir -p "$OUT"
seeds=$(seq "$first" $((first + count - 1)))

status=0
# shellcheck disable=SC2016 # the inner shell expands them
echo "$seeds" | xargs -P "$parallel" -I{} sh -c '
	seed=$1 && shift
	rm -f "$OUT/$seed/summary.json"
	if "$SGT" chaos --seed "$seed" --out "$OUT/$seed" "$@" >"$OUT/$seed.log" 2>&1; then
		echo "seed $seed passed" >&2
	else
		echo "seed $seed FAILED: see $OUT/$seed.log" >&2
		exit 1
	fi' sh {} "$@" || status=1

for seed in $seeds; do
	cat "$OUT/$seed/summary.json" 2>/dev/null || true # a run without a verdict has failed above
done | jq -rs --argjson count "$count" '
	def median: sort | (.[(length - 1) / 2 | floor] + .[length / 2 | floor]) / 2 | round;
	def total(f): map(f) | add // 0;
	def row: (.[0] + " " * 20)[:20] + (.[1:] | map(" " * 12 + tostring | .[-12:]) | join(""));
	"\(map(select(.passed)) | length) of \($count) seeds passed: \(total(.faults | length)) faults, \(total(.committed)) commits, \(total(.aborted)) aborts, \(total(.unknown)) unknown outcomes",
	(["fault", "times", "missed", "median ms", "worst ms", "slowest ms", "failures", "elections"] | row),
	([.[].faults[]] | group_by(.fault)[] |
		[.[0].fault, length, (map(select(.missed)) | length), (map(.recovery_ms) | median, max), (map(.slowest_ms) | max), total(.failures), total(.elections)] | row)'
exit $status

#!/bin/sh
# Runs "sgt chaos" with N consecutive seeds, P at a time, and prints the verdicts
# and each fault's recovery times. It needs jq, and exits with 1 if a seed failed.
# Unless the flags have --duration or --count, the runs are short and light, and
# together they have each kind of fault equally often.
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
case " $* " in *" --duration"* | *" --count"*) ;; *) set -- --count 5 --pace 80ms "$@" ;; esac
mkdir -p "$OUT"
began=$(date +%s)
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
done | jq -rs --argjson count "$count" --argjson seconds $(($(date +%s) - began)) '
	def median: sort | (.[(length - 1) / 2 | floor] + .[length / 2 | floor]) / 2 | round;
	def total(f): map(f) | add // 0;
	def row: (.[0] + " " * 20)[:20] + (.[1:] | map(" " * 12 + tostring | .[-12:]) | join(""));
	"\(map(select(.passed)) | length) of \($count) seeds passed in \($seconds) s: \(total(.faults | length)) faults, \(total(.committed)) commits, \(total(.aborted)) aborts, \(total(.unknown)) unknown outcomes",
	"\(map(select(.tls)) | length) runs had TLS, and \(map(select(.tight_limits)) | length) had tight limits",
	(map(select(.skipped)) | select(length > 0) | "\(length) runs SKIPPED faults, such as \(.[0].skipped)"),
	([.[] | .seed as $seed | .checks[] | .seed = $seed] | group_by(.name)[] |
		(map(select(.violations > 0) | .seed | tostring) | join(" ")) as $failed |
		"\(if $failed == "" then "held   " else "FAILED " end) \(.[0].name) (\(total(.examined)) \(.[0].unit))\(if $failed == "" then "" else ", seeds " + $failed end)"),
	(["fault", "times", "missed", "median ms", "worst ms", "slowest ms", "failures", "elections", "seconds"] | row),
	([.[].faults[]] | group_by(.fault)[] |
		[.[0].fault, length, (map(select(.missed)) | length), (map(.recovery_ms) | median, max), (map(.slowest_ms) | max), total(.failures), total(.elections), (total(.whole_ms - .struck_ms) / 1000 | round)] | row)'
exit $status

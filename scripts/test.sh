#!/usr/bin/env bash
# Runs each Go test once: with the race detector, unless scripts/test-plan.txt says otherwise.
#
#   scripts/test.sh [PACKAGE...]    by default ./...
set -euo pipefail
cd "$(dirname "$0")/.."

module=$(go list -m)
listed=$(go list "${@:-./...}")
packages=${listed//$module/.}

# planned SECTION prints that section's lines.
planned() { sed -n "/^\[$1\]/,/^\[/p" scripts/test-plan.txt | sed -E 's/ *#.*//; /^(\[|$)/d'; }

# pattern turns names into an argument for -run or -skip.
pattern() { sed 's|/|$/^|g; s/.*/^&$/' | paste -sd'|' -; }

# among prints the packages that were asked for and are also on standard input. With -v, the others.
among() { grep "$@" -xFf - <(echo "$packages") || true; }

# homes prints the packages that have the named tests.
homes() {
  local name
  cut -d/ -f1 | sort -u | while read -r name; do
    grep -rl --include '*_test.go' "^func $name(" . || echo "scripts/test-plan.txt names $name, which is gone" >&2
  done | sed 's|/[^/]*$||' | among
}

# each COMMAND... runs a command on the packages on standard input, if there are any.
each() {
  local list
  list=$(cat)
  # shellcheck disable=SC2086 # one word each
  [ -z "$list" ] || "$@" $list
}

# Most tests that keep real time wait for it, so more run at once than there are cores.
at_once=(-p $(($(getconf _NPROCESSORS_ONLN) + 1)) -parallel $(($(getconf _NPROCESSORS_ONLN) + 1)))

# These depend on no real clock, so they can take the CPU that the others leave.
computing() {
  local status=0
  planned packages | among | each nice go test || status=$?
  planned simulated | homes | each nice scripts/sim.sh test -run "$(planned simulated | pattern)" || status=$?
  return $status
}

status=0
computing &
background=$!
planned packages | among -v | each go test -race "${at_once[@]}" -skip "$({ planned simulated && planned plain; } | pattern)" || status=$?
planned plain | homes | each go test "${at_once[@]}" -run "$(planned plain | pattern)" || status=$?
wait $background || status=$?
exit $status

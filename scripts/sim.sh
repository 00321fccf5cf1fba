#!/bin/sh
# Simulates a cluster under faults, once for each seed. See docs/faults.md, or --help.
#
#   scripts/sim.sh 1 100         # a line of JSON for each seed
#   scripts/sim.sh 7 --verbose   # the faults and the logs of one
set -eu
root=$(cd "$(dirname "$0")/.." && pwd)
go -C "$root" build -buildvcs=false -o bin/sim/sim ./internal/chaos/sim/cmd/sim || exit 2
SGT_CHECKOUT=$root exec "$root/bin/sim/sim" "$@"

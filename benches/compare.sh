#!/usr/bin/env bash
# Compares Sherd with Redis, and with Valkey if it is installed, in about four minutes.
#
# Usage: benches/compare.sh [RESULTS_DIRECTORY] [SHERD_FLAG]...
#
# The results go to target/compare unless a directory is given. Set BIN_DIR to a directory
# with sherd and sherd-loadtest in it to measure those instead of building them.
set -euo pipefail

# shellcheck source-path=SCRIPTDIR
source "$(dirname "${BASH_SOURCE[0]}")/common.sh"

readonly MEMORY_KEYS=2000000
results=${1:-$target/compare}
declare -a servers=() peer_flags=()

# start NAME PROGRAM [FLAG]...
start() {
    start_server "$scratch/$1" "${@:2}"
    servers+=("$1=127.0.0.1:$port")
}

# start_servers [SHERD_FLAG]...
start_servers() {
    servers=()
    rm -rf "${scratch:?}/"*
    start sherd "$BIN_DIR/sherd" "$@"
    start redis redis-server "${peer_flags[@]}"
    if command -v valkey-server >/dev/null; then
        start valkey valkey-server "${peer_flags[@]}"
    fi
}

# measure_memory WORKLOAD
# Prints what the workload's data adds to each server, which must be fresh.
measure_memory() {
    local -i index before_kb after_kb
    printf '%-12s' "$1"
    for index in "${!pids[@]}"; do
        before_kb=$(resident_kb "${pids[index]}")
        loadtest "${servers[index]}" --workload "$1" --keys "$MEMORY_KEYS" --keep \
            --requests 50 --warmup 0 --json - >/dev/null
        sleep 1
        after_kb=$(resident_kb "${pids[index]}")
        printf '%8s %5d MB' "${servers[index]%%=*}" $(((after_kb - before_kb) / 1024))
    done
    echo
}

# Prints the ticks for which a virtual machine's host has withheld its CPUs, and all ticks.
ticks() {
    awk '{ print $9, $2 + $3 + $4 + $5 + $6 + $7 + $8 + $9; exit }' /proc/stat 2>/dev/null || true
}

# with_steal COMMAND [ARGUMENT]...
with_steal() {
    local before
    before=$(ticks)
    "$@"
    echo "$before $(ticks)" |
        awk '$3 > $1 { printf "The host withheld %.1f%% of CPU time\n", ($3 - $1) * 100 / ($4 - $2) }'
}

describe_machine() {
    local cpu
    cpu=$(awk -F': ' '/^model name/ { print $2; exit }' /proc/cpuinfo 2>/dev/null ||
        sysctl -n machdep.cpu.brand_string 2>/dev/null || true)
    echo "$(uname -srm), $(getconf _NPROCESSORS_ONLN) CPUs${cpu:+, $cpu}"
}

set_up redis-server
mkdir -p "$results"

describe_machine | tee "$results/machine.txt"
printf '\nResident memory for %d keys or elements\n' "$MEMORY_KEYS" | tee "$results/memory.txt"
for workload in kv hash timeline leaderboard; do
    start_servers "${@:2}"
    measure_memory "$workload" | tee -a "$results/memory.txt"
    stop_servers
done
echo

start_servers "${@:2}"
redis=${servers[1]}
with_steal loadtest "${servers[@]}" --workload all --depth 1,16,128 --rounds 3 --duration 400ms \
    --warmup 100ms --json "$results/throughput.json" | tee "$results/throughput.txt"

rate=$(loadtest "$redis" --duration 2s --json - |
    awk -F'[:,]' '/"requests_per_second"/ { printf "%d", $2 / 2 }')
printf '\nLatency at half of the top rate of Redis\n'
with_steal loadtest "${servers[@]}" --rate "$rate" --rounds 9 --duration 1s --warmup 200ms \
    --json "$results/latency.json" --svg "$results/latency.svg" --hgrm "$results/hgrm" |
    tee "$results/latency.txt"

printf '\nWith two I/O threads in each peer\n'
stop_servers
peer_flags=(--io-threads 2 --io-threads-do-reads yes)
start_servers "${@:2}"
with_steal loadtest "${servers[@]}" --depth 1,16,128 --rounds 3 --duration 400ms --warmup 100ms |
    tee "$results/io-threads.txt"

printf '\nThe results are in %s\n' "$results"

#!/usr/bin/env bash
# Compares Sherd with Redis, and with Valkey if it is installed, in about four minutes.
#
# Usage: benches/compare.sh [RESULTS_DIRECTORY] [SHERD_FLAG]...
#
# The results go to target/compare unless a directory is given. Set BIN_DIR to a directory
# with sherd and sherd-loadtest in it to measure those instead of building them.
set -euo pipefail

readonly START_ATTEMPTS=10
readonly READY_POLLS=100
readonly MEMORY_KEYS=2000000

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
target=${CARGO_TARGET_DIR:-$root/target}
results=${1:-$target/compare}
declare -a pids=() servers=()

fail() {
    echo "compare.sh: $*" >&2
    exit 1
}

stop_servers() {
    if ((${#pids[@]} > 0)); then
        kill "${pids[@]}" 2>/dev/null || true
        wait "${pids[@]}" 2>/dev/null || true
    fi
    pids=() servers=()
    rm -rf "${scratch:?}/"*
}

# became_ready PID LOG
# Reads the log instead of trying the port, which might be another program's.
became_ready() {
    local -i poll
    for ((poll = 0; poll < READY_POLLS; poll++)); do
        grep -qsi 'ready to accept connections' "$2" && return 0
        kill -0 "$1" 2>/dev/null || return 1
        sleep 0.1
    done
    fail "a server is still not ready. Its log: $(cat "$2")"
}

# start NAME PROGRAM [FLAG]...
# A server that finds its port taken exits, and gets another.
start() {
    local name=$1 dir=$scratch/$1
    local -i attempt port index=${#pids[@]}
    shift
    mkdir "$dir"
    for ((attempt = 0; attempt < START_ATTEMPTS; attempt++)); do
        port=$((20000 + RANDOM % 10000))
        "$@" --port "$port" --bind 127.0.0.1 --save "" --dir "$dir" >"$dir/log" 2>&1 &
        pids[index]=$!
        if became_ready "$!" "$dir/log"; then
            servers+=("$name=127.0.0.1:$port")
            return
        fi
        unset 'pids[index]'
    done
    fail "$name did not start. Its log: $(cat "$dir/log")"
}

# start_servers [SHERD_FLAG]...
start_servers() {
    start sherd "$BIN_DIR/sherd" "$@"
    start redis redis-server
    if command -v valkey-server >/dev/null; then
        start valkey valkey-server
    fi
}

loadtest() {
    env -u REDISCLI_AUTH "$BIN_DIR/sherd-loadtest" "$@"
}

resident_kb() {
    if [[ -r /proc/$1/status ]]; then
        awk '$1 == "VmRSS:" { print $2 }' "/proc/$1/status"
    else
        ps -o rss= -p "$1"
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

command -v redis-server >/dev/null || fail "redis-server is not on PATH"
if [[ -z ${BIN_DIR:-} ]]; then
    cargo build --release --manifest-path "$root/Cargo.toml"
    BIN_DIR=$target/release
fi
mkdir -p "$results"
scratch=$(mktemp -d)
trap 'stop_servers; rmdir "$scratch"' EXIT
trap 'exit 130' INT TERM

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
with_steal loadtest "${servers[@]}" --workload all --depth 1,16,128 --rounds 2 --duration 1s \
    --warmup 200ms --json "$results/throughput.json" | tee "$results/throughput.txt"

rate=$(loadtest "$redis" --duration 2s --json - |
    awk -F'[:,]' '/"requests_per_second"/ { printf "%d", $2 / 2 }')
printf '\nLatency at half of the top rate of Redis\n'
with_steal loadtest "${servers[@]}" --rate "$rate" --rounds 3 --duration 3s --warmup 500ms \
    --json "$results/latency.json" --svg "$results/latency.svg" --hgrm "$results/hgrm" |
    tee "$results/latency.txt"

printf '\nThe results are in %s\n' "$results"

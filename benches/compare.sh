#!/usr/bin/env bash
# Compares Sherd with Redis, and with Valkey if it is installed, in about three minutes.
#
# Usage: benches/compare.sh [RESULTS_DIRECTORY] [SHERD_FLAG]...
#
# The results go to target/compare unless a directory is given. Set BIN_DIR to a directory
# with sherd and sherd-loadtest in it to measure those instead of building them.
set -euo pipefail

readonly START_ATTEMPTS=10
readonly READY_POLLS=100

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
    rm -rf "$scratch"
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

loadtest() {
    env -u REDISCLI_AUTH "$BIN_DIR/sherd-loadtest" "$@"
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
trap stop_servers EXIT
trap 'exit 130' INT TERM

start sherd "$BIN_DIR/sherd" "${@:2}"
start redis redis-server
redis=${servers[1]}
if command -v valkey-server >/dev/null; then
    start valkey valkey-server
fi

describe_machine | tee "$results/machine.txt"
loadtest "${servers[@]}" --workload all --depth 1,16,128 --rounds 2 --duration 1s --warmup 200ms \
    --json "$results/throughput.json" | tee "$results/throughput.txt"

rate=$(loadtest "$redis" --duration 2s --json - |
    awk -F'[:,]' '/"requests_per_second"/ { printf "%d", $2 / 2 }')
printf '\nLatency at half of the top rate of Redis\n'
loadtest "${servers[@]}" --rate "$rate" --rounds 3 --duration 3s --warmup 500ms \
    --json "$results/latency.json" --svg "$results/latency.svg" --hgrm "$results/hgrm" |
    tee "$results/latency.txt"

printf '\nThe results are in %s\n' "$results"

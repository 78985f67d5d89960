#!/usr/bin/env bash
# Measures snapshots and the append-only file of Sherd and of Redis, on about 1 GB each, in under
# four minutes. It needs Linux, redis-server, redis-cli and python3.
#
# Usage: benches/persistence.sh [SHERD_FLAG]...
#
# KEYS, VALUE_BYTES, RATE (writes a second while latency is measured) and DURATION (seconds of each
# load) change the size. The files go under TMPDIR, which should be on the disk to be measured.
# Set BIN_DIR to a directory with sherd and sherd-loadtest in it to measure those.
set -euo pipefail

declare -ri KEYS=${KEYS:-2000000} VALUE_BYTES=${VALUE_BYTES:-450}
declare -ri RATE=${RATE:-20000} DURATION=${DURATION:-10}
declare -ri MAX_POLLS=12000
declare -ra ROWS=(
    "resident memory, MB"
    "extra memory during a snapshot, %"
    "SET p99.9, us"
    "SET p99.9 during snapshots, us"
    "BGSAVE under load, ms"
    "SAVE, ms"
    "snapshot size, MB"
    "start-up with the snapshot, ms"
    "SET/s with everysec, depth 1"
    "SET/s with everysec, depth 16"
)
declare -a program=() figures=()
declare -i pid=0 port=0

fail() {
    echo "persistence.sh: $*" >&2
    exit 1
}

now_ms() {
    local -i us=${EPOCHREALTIME/[.,]/}
    echo $((us / 1000))
}

# await COMMAND [ARGUMENT]...
await() {
    local -i poll
    for ((poll = 0; poll < MAX_POLLS; poll++)); do
        "$@" && return
        kill -0 "$pid" 2>/dev/null || fail "the server has exited. Its log: $(cat "$scratch/log")"
        sleep 0.01
    done
    fail "gave up waiting for: $*"
}

ask() {
    env -u REDISCLI_AUTH redis-cli -e -p "$port" "$@"
}

# info SECTION FIELD
info() {
    ask INFO "$1" | awk -F'[:\r]' -v name="$2" '$1 == name { print $2 }'
}

is_idle() {
    [[ $(info persistence rdb_bgsave_in_progress) == 0 ]]
}

has_changed() {
    [[ $(info persistence rdb_changes_since_last_save) != 0 ]]
}

memory_kb() {
    awk -v name="$1:" '$1 == name { print $2 }' "/proc/$pid/status"
}

# launch [FLAG]...
# The log tells when the server is ready, as the port might be another program's.
launch() {
    port=$(python3 -c 'import socket; print(socket.create_server(("127.0.0.1", 0)).getsockname()[1])')
    : >"$scratch/log"
    local -i started
    started=$(now_ms)
    "${program[@]}" --port "$port" --bind 127.0.0.1 --save "" --dir "$scratch/data" "$@" \
        >>"$scratch/log" 2>&1 &
    pid=$!
    await grep -qi 'ready to accept connections' "$scratch/log"
    startup_ms=$(($(now_ms) - started))
}

halt() {
    if ((pid > 0)); then
        kill "$pid" 2>/dev/null || true
        wait "$pid" 2>/dev/null || true
    fi
    pid=0
}

# load FIGURE [OPTION]...
# Prints `rate` or a percentile. The writes fall outside the generator's prefix, so it leaves them.
load() {
    env -u REDISCLI_AUTH "$BIN_DIR/sherd-loadtest" "127.0.0.1:$port" --keep --json - \
        --keys "$KEYS" --value-size "$VALUE_BYTES" --command 'SET data:custom:{id} {value}' \
        --timeout 30s "${@:2}" | python3 -c '
import json, sys
result = json.load(sys.stdin)["results"][0]
print(round({"rate": result["requests_per_second"], **result["latency_us"]}[sys.argv[1]]))' "$1"
}

# Takes one snapshot after another under load. Redis reports the pages that its child had to copy.
measure_snapshots() {
    local -i before_kb copied_kb=0 copied_bytes started count=0 loader
    local calm
    # Memory is still being rearranged just after the load, which would flatter the comparison.
    sleep 5
    calm=$(load p99.9 --rate "$RATE" --duration "$DURATION" --warmup 0)
    started=$(now_ms)
    ask SAVE >/dev/null
    save_ms=$(($(now_ms) - started))
    before_kb=$(memory_kb VmRSS)
    echo 5 >"/proc/$pid/clear_refs"
    load p99.9 --rate "$RATE" --duration "$DURATION" --warmup 0 >"$scratch/busy" &
    loader=$!
    await has_changed
    started=$(now_ms)
    while ((count == 0)) || kill -0 "$loader" 2>/dev/null; do
        ask BGSAVE >/dev/null
        until is_idle; do sleep 0.1; done
        copied_bytes=$(info persistence rdb_last_cow_size)
        copied_kb=$((copied_bytes / 1024 > copied_kb ? copied_bytes / 1024 : copied_kb))
        count+=1
    done
    wait "$loader"
    [[ $(info persistence rdb_last_bgsave_status) == ok ]] || fail "a snapshot has failed"
    figures+=($((before_kb / 1024)) $((($(memory_kb VmHWM) - before_kb + copied_kb) * 100 / before_kb)))
    figures+=("$calm" "$(<"$scratch/busy")" $((($(now_ms) - started) / count)) "$save_ms")
}

# measure PROGRAM [FLAG]...
measure() {
    program=("$@")
    mkdir "$scratch/data"
    launch
    load rate --prefix data: --preload --requests 1000 --warmup 0 >/dev/null
    measure_snapshots
    halt
    launch
    (($(ask DBSIZE) == KEYS)) || fail "the snapshot did not bring back every key"
    figures+=($(($(stat -c %s "$scratch/data/dump.rdb") >> 20)) "$startup_ms")
    halt
    local -i depth
    for depth in 1 16; do
        rm -rf "${scratch:?}/data/"*
        launch --appendonly yes --appendfsync everysec --auto-aof-rewrite-percentage 0
        figures+=("$(load rate --depth "$depth" --duration $(((DURATION + 1) / 2)))")
        halt
    done
    rm -rf "${scratch:?}/data"
}

for tool in redis-server redis-cli python3; do
    command -v "$tool" >/dev/null || fail "$tool is not on PATH"
done
if [[ -z ${BIN_DIR:-} ]]; then
    root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
    cargo build --release --manifest-path "$root/Cargo.toml"
    BIN_DIR=${CARGO_TARGET_DIR:-$root/target}/release
fi
scratch=$(mktemp -d)
trap 'halt; rm -rf "$scratch"' EXIT
trap 'exit 130' INT TERM

measure "$BIN_DIR/sherd" "$@"
measure redis-server

echo "$KEYS keys of $VALUE_BYTES bytes, $RATE writes a second, $(nproc) CPUs"
printf '%-36s %10s %10s\n' "" sherd redis
for row in "${!ROWS[@]}"; do
    printf '%-36s %10s %10s\n' "${ROWS[row]}" "${figures[row]}" "${figures[row + ${#ROWS[@]}]}"
done

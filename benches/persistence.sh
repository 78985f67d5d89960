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

# shellcheck source-path=SCRIPTDIR
source "$(dirname "${BASH_SOURCE[0]}")/common.sh"

declare -ri KEYS=${KEYS:-2000000} VALUE_BYTES=${VALUE_BYTES:-450}
declare -ri RATE=${RATE:-20000} DURATION=${DURATION:-10}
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

now_ms() {
    local -i us=${EPOCHREALTIME/[.,]/}
    echo $((us / 1000))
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

# launch [FLAG]...
launch() {
    local -i started
    started=$(now_ms)
    start_server "$scratch/data" "${program[@]}" "$@"
    startup_ms=$(($(now_ms) - started))
}

# load FIGURE [OPTION]...
# Prints `rate` or a percentile. The writes fall outside the generator's prefix, so it leaves them.
load() {
    loadtest "127.0.0.1:$port" --keep --json - \
        --keys "$KEYS" --value-size "$VALUE_BYTES" --command 'SET data:custom:{id} {value}' \
        --timeout 30s "${@:2}" | python3 -c '
import json, sys
result = json.load(sys.stdin)["results"][0]
print(round({"rate": result["requests_per_second"], **result["latency_us"]}[sys.argv[1]]))' "$1"
}

# Takes one snapshot after another under load. Redis reports the pages that its child had to copy.
measure_snapshots() {
    local -i before_kb peak_kb copied_kb=0 copied_bytes started count=0 loader
    local calm
    # Memory is still being rearranged just after the load, which would flatter the comparison.
    sleep 5
    calm=$(load p99.9 --rate "$RATE" --duration "$DURATION" --warmup 0)
    started=$(now_ms)
    ask SAVE >/dev/null
    save_ms=$(($(now_ms) - started))
    before_kb=$(resident_kb "$pid")
    echo 5 >"/proc/$pid/clear_refs"
    load p99.9 --rate "$RATE" --duration "$DURATION" --warmup 0 >"$scratch/busy" &
    loader=$!
    await has_changed || fail "the server has exited. Its log: $(cat "$scratch/data.log")"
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
    peak_kb=$(status_kb "$pid" VmHWM)
    figures+=($((before_kb / 1024)) $(((peak_kb - before_kb + copied_kb) * 100 / before_kb)))
    figures+=("$calm" "$(<"$scratch/busy")" $((($(now_ms) - started) / count)) "$save_ms")
}

# measure PROGRAM [FLAG]...
measure() {
    program=("$@")
    launch
    load rate --prefix data: --preload --requests 1000 --warmup 0 >/dev/null
    measure_snapshots
    stop_servers
    launch
    (($(ask DBSIZE) == KEYS)) || fail "the snapshot did not bring back every key"
    figures+=($(($(stat -c %s "$scratch/data/dump.rdb") >> 20)) "$startup_ms")
    stop_servers
    local -i depth
    for depth in 1 16; do
        rm -rf "${scratch:?}/data/"*
        launch --appendonly yes --appendfsync everysec --auto-aof-rewrite-percentage 0
        figures+=("$(load rate --depth "$depth" --duration $(((DURATION + 1) / 2)))")
        stop_servers
    done
    rm -rf "${scratch:?}/data"
}

set_up redis-server redis-cli python3
measure "$BIN_DIR/sherd" "$@"
measure redis-server

echo "$KEYS keys of $VALUE_BYTES bytes, $RATE writes a second, $(nproc) CPUs"
printf '%-36s %10s %10s\n' "" sherd redis
for row in "${!ROWS[@]}"; do
    printf '%-36s %10s %10s\n' "${ROWS[row]}" "${figures[row]}" "${figures[row + ${#ROWS[@]}]}"
done

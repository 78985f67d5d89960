# shellcheck shell=bash
# What the benchmark scripts share: the binaries, and servers on loopback in a scratch directory.

declare -ri START_ATTEMPTS=10 MAX_POLLS=12000
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
target=${CARGO_TARGET_DIR:-$root/target}
# Every running server, and the one that was started last.
declare -a pids=()
declare -i pid=0 port=0

fail() {
    echo "${0##*/}: $*" >&2
    exit 1
}

# set_up [TOOL]...
set_up() {
    local tool
    for tool; do
        command -v "$tool" >/dev/null || fail "$tool is not on PATH"
    done
    if [[ -z ${BIN_DIR:-} ]]; then
        cargo build --release --manifest-path "$root/Cargo.toml"
        BIN_DIR=$target/release
    fi
    scratch=$(mktemp -d)
    trap 'stop_servers; rm -rf "$scratch"' EXIT
    trap 'exit 130' INT TERM
}

# await COMMAND [ARGUMENT]...
# Waits until the command succeeds, and fails if the last server exits first.
await() {
    local -i poll
    for ((poll = 0; poll < MAX_POLLS; poll++)); do
        "$@" && return
        kill -0 "$pid" 2>/dev/null || return 1
        sleep 0.01
    done
    fail "gave up waiting for: $*"
}

# start_server DIRECTORY PROGRAM [FLAG]...
# The log tells when it is ready, as the port might be another program's. A server that finds its
# port taken exits, and gets another.
start_server() {
    local dir=$1 log=$1.log
    local -i attempt index=${#pids[@]}
    mkdir -p "$dir"
    for ((attempt = 0; attempt < START_ATTEMPTS; attempt++)); do
        port=$((20000 + RANDOM % 10000))
        : >"$log"
        "${@:2}" --port "$port" --bind 127.0.0.1 --save "" --dir "$dir" >>"$log" 2>&1 &
        pid=$!
        pids[index]=$pid
        await grep -qi 'ready to accept connections' "$log" && return
        unset 'pids[index]'
    done
    fail "$2 did not start. Its log: $(cat "$log")"
}

stop_servers() {
    if ((${#pids[@]} > 0)); then
        kill "${pids[@]}" 2>/dev/null || true
        wait "${pids[@]}" 2>/dev/null || true
    fi
    pids=()
}

loadtest() {
    env -u REDISCLI_AUTH "$BIN_DIR/sherd-loadtest" "$@"
}

# status_kb PID FIELD
status_kb() {
    awk -v name="$2:" '$1 == name { print $2 }' "/proc/$1/status"
}

resident_kb() {
    if [[ -r /proc/$1/status ]]; then status_kb "$1" VmRSS; else ps -o rss= -p "$1"; fi
}

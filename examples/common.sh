# shellcheck shell=bash
# What the examples share: they start processes on loopback, and end them on exit.
# SHERD names the server's binary. Without it, the release build is made and used.

work=$(mktemp -d)
pids=()

clean_up() {
    ((${#pids[@]} == 0)) || kill "${pids[@]}" 2>/dev/null || true
    wait
    rm -rf "$work"
}
trap clean_up EXIT
trap 'exit 0' INT TERM

fail() {
    echo "$1" >&2
    tail -n 5 "$work"/*.log >&2 2>/dev/null || true
    exit 1
}

require() {
    local program
    for program in "$@"; do
        command -v "$program" >/dev/null || fail "This example needs $program."
    done
}

# A port that is taken would have the example talk to somebody else's server.
require_free_ports() {
    local port
    for ((port = $1; port < $1 + $2; port++)); do
        if (: <"/dev/tcp/127.0.0.1/$port") 2>/dev/null; then
            fail "Port $port is taken. Give another first port as the argument."
        fi
    done
}

# start NAME PROGRAM [ARGUMENT ...]
start() {
    "${@:2}" >"$work/$1.log" 2>&1 &
    pids+=("$!")
}

# await PORT PATTERN COMMAND [ARGUMENT ...]: until a line of the reply matches.
await() {
    local deadline=$((SECONDS + 60))
    until grep -q "$2" <(redis-cli -h 127.0.0.1 -p "$1" "${@:3}" 2>/dev/null); do
        ((SECONDS < deadline)) || fail "Port $1 never answered '${*:3}' with '$2'."
        sleep 0.1
    done
}

# start_sherd PORT [FLAG ...]
start_sherd() {
    if [[ -z ${SHERD:-} ]]; then
        local root
        root=$(dirname "${BASH_SOURCE[0]}")/..
        cargo build --release --bin sherd --manifest-path "$root/Cargo.toml"
        SHERD=${CARGO_TARGET_DIR:-$root/target}/release/sherd
    fi
    mkdir "$work/$1"
    # Sentinel has a server write its new role to its configuration file.
    printf '%s\n' "port $1" "bind 127.0.0.1" "threads 2" 'save ""' "dir \"$work/$1\"" >"$work/$1.conf"
    start "sherd-$1" "$SHERD" "$work/$1.conf" "${@:2}"
    await "$1" PONG ping
}

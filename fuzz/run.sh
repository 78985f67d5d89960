#!/usr/bin/env bash
# Runs one fuzz target: fuzz/run.sh TARGET [SECONDS]. Needs cargo-fuzz; a stable toolchain will do.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")"

readonly target=$1 seconds=${2:-300}
readonly corpus="corpus/$target" dictionary="corpus/$target.dict"
mkdir -p "$corpus"

# The commands of each integration test make a seed, and their keywords the dictionary.
case $target in
commands)
    awk -F '"' -v corpus="$corpus" '
        /^fn / { close(seed); seed = corpus "/seed-" NR }
        seed && $2 ~ /^[A-Z][A-Z]/ { gsub(/\{p\}/, "", $2); print $2 > seed }' ../tests/{commands,server}/*.rs
    grep -ohE '\b[A-Z][A-Z_-]+\b' ../tests/{commands,server}/*.rs ../tests/commands/differential/families/*.txt |
        sort -u | sed 's/.*/"& "/' >"$dictionary"
    printf '"%s"\n' '\x0a@'{0,1,2,x,t}'\x0a' ' '{,-}{9223372036854775807,2147483648,inf} \
        ' -9223372036854775808' ' 18446744073709551615' ' 1e308' ' nan' >>"$dictionary"
    ;;
config)
    sed -nE 's/^\| .([a-z-]+).*/"\\x0a\1 "/p' ../docs/configuration.md >"$dictionary"
    printf '"%s"\n' yes no mb '\x0auser ' '\x0arename-command ' '\xff\xfe' >>"$dictionary"
    ;;
bus | nodes)
    printf '"%s"\n' RCmb myself, slave fail? handshake noaddr ,tcp-port= ,shard-id= -\>- -\<- \
        'vars currentEpoch ' 18446744073709551615 >"$dictionary"
    ;;
*)
    printf '"%s"\n' '\x0d\x0a' '*1\x0d\x0a' '\x241\x0d\x0aa\x0d\x0a' MULTI EXEC '#TS:1' \
        'file a seq 1 type i\x0a' REDIS00{12,15,17} VALKEY08{0,1} HYLL >"$dictionary"
    ;;
esac
if [[ -d seeds/$target ]]; then cp "seeds/$target"/* "$corpus"; fi

exec cargo fuzz run --sanitizer none --debug-assertions --codegen-units 16 "$target" "$corpus" -- \
    -dict="$dictionary" -max_total_time="$seconds" -max_len=2048 -timeout=30

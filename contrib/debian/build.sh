#!/usr/bin/env bash
# Builds the Debian package, and prints its path. Needs cargo-deb and dpkg-dev.
#
# SHERD names a binary to package as it is. Without it, the release build is made and used.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/../.."

readonly release=${CARGO_TARGET_DIR:-target}/release
if [[ -n ${SHERD:-} ]]; then
    install -D "$SHERD" "$release/sherd"
    set -- --no-strip "$@"
else
    cargo build --release --locked --bin sherd
fi

mkdir -p "$release/generated"
"$release/sherd" --generate man | gzip -9n >"$release/generated/sherd.1.gz"
for shell in bash zsh fish; do
    "$release/sherd" --generate "$shell" >"$release/generated/sherd.$shell"
done
cargo deb --no-build "$@"

#!/usr/bin/env bash
# Installs under target/ the Python and Node packages that the client tests and the linters need.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/../.."

[[ -x target/ci-venv/bin/pip ]] || python3 -m venv target/ci-venv
target/ci-venv/bin/pip install --quiet --requirement tests/clients/requirements.txt

mkdir -p target/ci-node
cp tests/clients/package.json target/ci-node/
npm install --prefix target/ci-node --no-package-lock --no-audit --no-fund --ignore-scripts

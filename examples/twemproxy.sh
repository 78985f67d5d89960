#!/usr/bin/env bash
# Three Sherd servers behind twemproxy, on five loopback ports.
# Usage: examples/twemproxy.sh [FIRST_PORT]
set -euo pipefail
# shellcheck source-path=SCRIPTDIR
source "$(dirname "${BASH_SOURCE[0]}")/common.sh"

first=${1:-7200}
servers=("$first" $((first + 1)) $((first + 2)))
proxy=$((first + 3))
# Debian installs it there.
PATH=$PATH:/usr/sbin
require nutcracker redis-cli
require_free_ports "$first" 5

cat >"$work/nutcracker.yml" <<END
sherd:
  listen: 127.0.0.1:$proxy
  redis: true
  hash: murmur
  hash_tag: "{}"
  distribution: ketama
  servers:
END
for index in "${!servers[@]}"; do
    start_sherd "${servers[index]}"
    # Keys are placed by the name, so a server can move to another address and keep its keys.
    echo "    - 127.0.0.1:${servers[index]}:1 sherd$index" >>"$work/nutcracker.yml"
done
start nutcracker nutcracker --conf-file "$work/nutcracker.yml" \
    --stats-addr 127.0.0.1 --stats-port $((first + 4))
await "$proxy" PONG ping

cat <<END
Ready. The proxy is on port $proxy, and the servers on ${servers[*]}.
Write through the proxy, and see where the keys went:

    redis-cli -p $proxy mset a 1 b 2 c 3 d 4 e 5 f 6
    redis-cli -p $first keys '*'

Logs are in $work. Ctrl-C ends everything.
END
wait

#!/usr/bin/env bash
# A Sherd primary, two replicas and three Sentinels, on six loopback ports.
# Usage: examples/sentinel.sh [FIRST_PORT]
set -euo pipefail
# shellcheck source-path=SCRIPTDIR
source "$(dirname "${BASH_SOURCE[0]}")/common.sh"

primary=${1:-7100}
replicas=($((primary + 1)) $((primary + 2)))
sentinels=($((primary + 3)) $((primary + 4)) $((primary + 5)))
require redis-sentinel redis-cli
require_free_ports "$primary" 6

start_sherd "$primary"
for port in "${replicas[@]}"; do
    start_sherd "$port" --replicaof 127.0.0.1 "$primary"
    await "$port" master_link_status:up info replication
done

for port in "${sentinels[@]}"; do
    cat >"$work/sentinel-$port.conf" <<END
port $port
bind 127.0.0.1
dir "$work"
sentinel monitor sherd 127.0.0.1 $primary 2
sentinel down-after-milliseconds sherd 2000
sentinel failover-timeout sherd 10000
END
    start "sentinel-$port" redis-sentinel "$work/sentinel-$port.conf"
done
for port in "${sentinels[@]}"; do
    await "$port" slaves=2,sentinels=3 info sentinel
done

cat <<END
Ready. The primary is on port $primary, its replicas on ${replicas[*]}, Sentinels on ${sentinels[*]}.
Kill the primary, and a few seconds later ask who has taken over:

    kill -9 ${pids[0]}
    redis-cli -p ${sentinels[0]} sentinel get-master-addr-by-name sherd

Logs are in $work. Ctrl-C ends everything.
END
wait

#!/bin/sh
# Flags, or a configuration file, are the server's arguments. Anything else is a command to run.
set -e

case ${1:-} in
-* | *.conf) exec redis-server "$@" ;;
*) exec "$@" ;;
esac

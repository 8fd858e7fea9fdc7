#!/bin/bash
# The story of `./dev demo`: a leaky server, without rtgc and with it, and then the line that leaks.
# Usage: docs/examples/leaky-server.sh BUILD
set -euo pipefail
cd "$1"
export PATH=$PWD/bin:$PATH

ROUNDS=8
LOGINS=5000
server='' client=''
# shellcheck disable=SC2086
trap 'kill $server $client 2>/dev/null || true' EXIT

start() { # COMMAND...
    printf '\n$ %s &\n' "$*"
    exec {output}< <(exec "$@")
    server=$!
    read -r port <&"$output"
    exec {connection}<>"/dev/tcp/127.0.0.1/$port"
}

send_logins() { # BATCHES
    for ((batch = 0; batch < $1; batch++)); do
        echo $LOGINS >&"$connection"
        read -r _ <&"$connection"
        sleep 0.1
    done
}

show() {
    printf '\n$ %s\n' "$*"
    "$@"
}

echo "t/fixtures/leaky-server.cc never deletes the sessions that it replaces, and never trims its audit log."
start ./leaky-server
for ((round = 1; round <= ROUNDS / 2; round++)); do
    send_logins 10
    awk -v logins=$((round * 10 * LOGINS)) '/^VmRSS/ { printf "%d logins, resident %d MiB\n", logins, $2 / 1024 }' \
        "/proc/$server/status"
done
kill $server

start rtgc run ./leaky-server
send_logins 1000000 &
client=$!
show rtgc stat --watch --count $ROUNDS "$server"
show rtgc leaks "$server"
rtgc leaks --output leaks.html "$server"
printf '\nThe same with a flame graph is in %s.\n' "$PWD/leaks.html"

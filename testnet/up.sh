#!/usr/bin/env bash
# Builds quorate and starts a local network in the background.
# Arguments go to "quorate testnet up", for example: ./testnet/up.sh --nodes 7
set -euo pipefail

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
if ! command -v go >/dev/null; then
  echo "up.sh: Go is not installed; get it from https://go.dev/dl" >&2
  exit 1
fi

echo "Building bin/quorate (the first build takes a minute or two)..." >&2
(cd "$root" && go build -o bin/quorate ./cmd/quorate)
if [[ " $* " == *" --etcd"* || -e $root/bin/quorate-etcd ]]; then
  (cd "$root" && go build -o bin/quorate-etcd ./cmd/quorate-etcd)
fi

program=$root/bin/quorate
if [ "$PWD" = "$root" ]; then
  program=bin/quorate
fi
exec "$program" testnet up --detach "$@"

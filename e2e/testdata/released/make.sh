#!/usr/bin/env bash
# Stores what a release stores, for TestWhatEachReleaseStoredStillOpens. Run it once, when the release's
# formats are final, with its programs and etcdctl on the PATH.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")"
release=$(quorate version | cut -d' ' -f2)
mkdir "$release"
cd "$release"
export QUORATE_HOME=node
trap 'kill $(jobs -p) 2>/dev/null || true' EXIT

await() { for _ in $(seq 100); do "$@" >/dev/null 2>&1 && return; sleep 0.1; done; "$@"; }
start() {
  quorate start "$@" 2>/dev/null &
  node=$!
  await quorate doctor
}

quorate init --name node --listen /ip4/127.0.0.1/tcp/0 --api 127.0.0.1:0
quorate genesis --out first.json node/member.json
start --genesis first.json
quorate put greeting hello --receipt receipt.json
seq 20000 | tr '\n' ' ' | quorate put large --file -
printf '\xff\0' | quorate put binary --file -
quorate put gone/1 x
quorate delete --prefix gone/

# The rest goes on under a successor genesis.
kill "$node"
wait "$node"
quorate recover --force --timeout 1s --out successor.json node/member.json
start --genesis successor.json
rm first.json successor.json

quorate-etcd --listen 127.0.0.1:23799 2>/dev/null &
gateway=$!
export ETCDCTL_ENDPOINTS=127.0.0.1:23799
await etcdctl put $'bytes/\xff' x
century=$((100 * 365 * 24 * 3600))
etcdctl put leased x --lease "$(etcdctl lease grant $century | cut -d' ' -f2)"
etcdctl compaction 3
kill "$gateway"
wait "$gateway"

for protocol in poe-linear pbft rcc pvp geobft hotstuff sbft rcc-zyzzyva rcc-sbft zyzzyva poe; do
  quorate protocol set $protocol
  quorate put protocol $protocol --receipt $protocol-receipt.json
done
mv poe-receipt.json epoch-receipt.json
find . -maxdepth 1 -name '*-receipt.json' ! -name 'epoch-*' ! -name 'zyzzyva-*' -delete
quorate backup ledger.backup
quorate history protocol >history.txt

# This write is to be in the vote log only.
quorate export >export.jsonl
version=$(quorate put zlast x --json | sed -n 's/.*"version": *\([0-9]*\).*/\1/p')
kill -9 "$node"
echo "{\"key\":\"zlast\",\"value\":\"x\",\"version\":$version}" >>export.jsonl
rm -f node/api.json node/node.lock node/data/ledger/{LOCK,LOG*}

#!/usr/bin/env bash
# Writes a release archive for each platform, and their checksums, to dist/ or $DIST.
# The default is this machine's, or name some: ./packaging/release.sh linux/amd64 darwin/arm64
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

dist=${DIST:-dist}
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
export CGO_ENABLED=0
if [ $# -eq 0 ]; then
  set -- "$(go env GOHOSTOS)/$(go env GOHOSTARCH)"
fi

build() { go build -trimpath -ldflags=-s -o "$1" ./cmd/quorate; }

build "$work/host"
version=$("$work/host" version | cut -d' ' -f2)
mkdir -p "$dist"
for platform in "$@"; do
  name=quorate-$version-${platform/\//-}
  mkdir -p "$work/$name/completion"
  GOOS=${platform%/*} GOARCH=${platform#*/} build "$work/$name/quorate"
  cp -R README.md CONTRIBUTING.md docs packaging/quorate.service "$work/$name"
  for shell in bash zsh fish; do
    "$work/host" completion "$shell" >"$work/$name/completion/quorate.$shell"
  done
  tar -czf "$dist/$name.tar.gz" -C "$work" "$name"
  echo "$dist/$name.tar.gz"
done

cd "$dist"
if command -v sha256sum >/dev/null; then sum=(sha256sum); else sum=(shasum -a 256); fi
"${sum[@]}" quorate-*.tar.gz >SHA256SUMS

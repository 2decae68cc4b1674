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

programs=(./cmd/quorate ./cmd/quorate-etcd)
build() { go build -trimpath -ldflags=-s -o "$1/" "${programs[@]}"; }

# Prints the licence and notice files of Go and of each module that the programs link.
notices() {
  local module dir file found
  {
    echo "Go $(go env GOROOT)"
    go list -deps -f '{{with .Module}}{{if not .Main}}{{.Path}}@{{.Version}} {{.Dir}}{{end}}{{end}}' "${programs[@]}" | sort -u
  } | while read -r module dir; do
    found=$(find "$dir" -maxdepth 1 -type f \( -iname 'licen[cs]e*' -o -iname 'copying*' -o -iname 'notice*' -o -iname 'patents*' \) | sort)
    if [ -z "$found" ]; then
      echo "$module has no licence file" >&2
      exit 1
    fi
    while read -r file; do
      printf '\n==== %s: %s\n\n' "$module" "${file##*/}"
      cat "$file"
    done <<<"$found"
  done
}

build "$work/host"
version=$("$work/host/quorate" version | cut -d' ' -f2)
mkdir -p "$dist"
for platform in "$@"; do
  name=quorate-$version-${platform/\//-}
  mkdir -p "$work/$name/completion"
  GOOS=${platform%/*} GOARCH=${platform#*/} build "$work/$name"
  cp -R README.md CHANGELOG.md CONTRIBUTING.md docs packaging/quorate.service packaging/alerts.yml "$work/$name"
  GOOS=${platform%/*} GOARCH=${platform#*/} notices >"$work/$name/THIRD-PARTY-NOTICES.txt"
  for shell in bash zsh fish; do
    "$work/host/quorate" completion "$shell" >"$work/$name/completion/quorate.$shell"
  done
  tar -czf "$dist/$name.tar.gz" -C "$work" "$name"
  echo "$dist/$name.tar.gz"
done

cd "$dist"
if command -v sha256sum >/dev/null; then sum=(sha256sum); else sum=(shasum -a 256); fi
"${sum[@]}" quorate-*.tar.gz >SHA256SUMS

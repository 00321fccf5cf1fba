#!/usr/bin/env bash
# Builds release archives, Debian packages and their checksums, in place of those in dist/.
#
#   scripts/dist.sh                 Linux and macOS, amd64 and arm64
#   scripts/dist.sh linux/amd64     only the platforms named
#
# The version is $VERSION, or else the release that these sources are, as git describes it if it is tagged.
set -euo pipefail
cd "$(dirname "$0")/.."

fail() {
  echo "dist.sh: $*" >&2
  exit 2
}

supported=(linux/amd64 linux/arm64 darwin/amd64 darwin/arm64)
[ $# -gt 0 ] || set -- "${supported[@]}"
for platform; do
  printf '%s\n' "${supported[@]}" | grep -xF -e "$platform" >/dev/null ||
    fail "unknown platform \"$platform\"; use ${supported[*]}"
done

number=v$(sed -n 's/^const Number = "\(.*\)"$/\1/p' internal/version/version.go)
version=${VERSION:-$(git describe --tags --match "$number*" --dirty 2>/dev/null || echo "$number")}
[[ $version =~ ^[A-Za-z0-9][A-Za-z0-9.+_-]*$ ]] || fail "version \"$version\": use letters, digits and . + _ -"

# The archives do not record who built them.
owner=(--uid 0 --gid 0)
if [[ $(tar --version) == *GNU* ]]; then owner=(--owner 0 --group 0); fi
checksum=(shasum -a 256)
if command -v sha256sum >/dev/null; then checksum=(sha256sum); fi

# debian_version sorts as releases do: 1.2.0~rc1, 1.2.0, 1.2.0+3.gabc123 for three
# commits later. What is no release comes before all of them.
debian_version() {
  local v=${version#v}
  if ! [[ $v =~ ^[0-9]+\.[0-9] ]]; then v=0~$version; fi
  sed -E 's/-([0-9]+)-g/+\1.g/; s/-dirty$/+dirty/; s/-/~/; s/[-_]/./g' <<<"$v"
}

# build_deb FOLDER ARCH packs an archive's folder.
build_deb() {
  local root=$1.root doc=$1.root/usr/share/doc/sgt
  install -d "$root"/{DEBIAN,etc/sgt,lib/systemd/system,usr/bin,usr/share/sgt} "$doc"
  install "$1/sgt" "$root/usr/bin"
  install -m 644 packaging/sgt.service "$root/lib/systemd/system"
  install -m 644 packaging/sgt.env "$root/etc/sgt"
  install -m 644 packaging/prometheus/alerts.yml packaging/nginx.conf "$root/usr/share/sgt"
  cp -R README.md docs "$doc"
  chmod -R u=rwX,go=rX "$doc"
  install packaging/debian/{postinst,prerm,postrm} "$root/DEBIAN"
  install -m 644 packaging/debian/conffiles "$root/DEBIAN"
  sed "s/@VERSION@/$(debian_version)/; s/@ARCH@/$2/; s/@KIB@/$(du -sk "$root" | cut -f1)/" packaging/debian/control >"$root/DEBIAN/control"
  dpkg-deb --root-owner-group -Zgzip --build "$root" "$work/sgt_${version}_$2.deb" >/dev/null
}

umask 022
shopt -s nullglob
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
for platform; do
  name=sgt_${version}_${platform/\//_}
  echo "building $name" >&2
  CGO_ENABLED=0 GOOS=${platform%/*} GOARCH=${platform#*/} \
    go build -trimpath -ldflags "-s -w -X github.com/sgtdb/sgt/internal/version.release=$version" -o "$work/$name/sgt" ./cmd/sgt
  cp -R README.md docs packaging "$work/$name"
  COPYFILE_DISABLE=1 tar -C "$work" "${owner[@]}" --numeric-owner -czf "$work/$name.tar.gz" "$name"
  if [[ $platform != linux/* ]]; then
    continue
  elif command -v dpkg-deb >/dev/null; then
    build_deb "$work/$name" "${platform#*/}"
  else
    echo "dist.sh: dpkg-deb is missing, so there is no .deb for $platform" >&2
  fi
done

# Only now, so that a failed build leaves the last release whole.
mkdir -p dist
rm -f dist/sgt_*.{tar.gz,deb}
mv "$work"/*.{tar.gz,deb} dist
(cd dist && "${checksum[@]}" sgt_*.{tar.gz,deb} | tee SHA256SUMS)

#!/usr/bin/env bash
# Checks what scripts/dist.sh built for this machine, each part with its real tool.
# It installs the .deb and purges it again, so run it as root on a Debian machine
# that has no sgt. It needs the packages systemd, prometheus and buildah.
#
# Usage: packaging/check.sh [PORT]    (a free one on loopback; by default 7400)
set -euo pipefail
cd "$(dirname "$0")/.."
addr=127.0.0.1:${1:-7400}

fail() {
  echo "check.sh: $*" >&2
  exit 2
}
for tool in dpkg systemd-analyze promtool buildah setpriv; do
  command -v $tool >/dev/null || fail "$tool is missing"
done
[ "$(id -u)" = 0 ] || fail "installing a package needs root"
for path in /usr/bin/sgt /etc/sgt /var/lib/sgt; do
  [ ! -e $path ] || fail "$path exists; this check would remove it"
done
! getent passwd sgt >/dev/null || fail "the user sgt exists; this check would remove it"
arch=$(dpkg --print-architecture)
deb=(dist/sgt_*_"$arch".deb) archive=(dist/sgt_*_linux_"$arch".tar.gz)
[ -e "${deb[0]}" ] || fail "run scripts/dist.sh linux/$arch first"

work=$(mktemp -d)
node=
cleanup() {
  status=$?
  if [ -n "$node" ]; then kill "$node" || true; fi
  wait
  dpkg --purge sgt >/dev/null 2>&1 || true
  userdel sgt 2>/dev/null || true
  rm -rf /var/lib/sgt /etc/sgt "$work"
  exit $status
}
trap cleanup EXIT

await() {
  local deadline=$((SECONDS + 60))
  until "$@" >/dev/null 2>&1; do
    [ $SECONDS -lt $deadline ] || fail "gave up waiting for: $*"
    sleep 0.2
  done
}

# stores COMMAND... starts a node with it, and writes and reads a key.
stores() {
  "$@" &
  node=$!
  await "$work/release/sgt" status --addr "$addr"
  "$work/release/sgt" put greeting hello --addr "$addr"
  [ "$("$work/release/sgt" get greeting --addr "$addr")" = hello ]
  kill "$node"
  wait "$node"
  node=
}

echo "== checksums"
(cd dist && sha256sum --check SHA256SUMS)
mkdir "$work/release"
tar -C "$work/release" --strip-components 1 -xzf "${archive[0]}"

echo "== alert rules"
promtool check rules --lint-fatal packaging/prometheus/alerts.yml
promtool test rules packaging/prometheus/alerts_test.yml

echo "== the Debian package"
dpkg --install "${deb[0]}"
/usr/bin/sgt version
complaints=$(systemd-analyze verify /lib/systemd/system/sgt.service 2>&1) || fail "$complaints"
[[ $complaints != *sgt.service* ]] || fail "$complaints"

# systemd may not be running, so the unit's command is run by hand, with its user and its settings.
echo "SGT_LISTEN=$addr" >>/etc/sgt/sgt.env
unit() { sed -n "s/^$1=//p" /lib/systemd/system/sgt.service; }
stores setpriv --reuid "$(unit User)" --regid "$(unit Group)" --clear-groups --reset-env \
  sh -ac "$(unit Environment); . $(unit EnvironmentFile); exec $(unit ExecStart)"

dpkg --install "${deb[0]}" >/dev/null
grep -q "^SGT_LISTEN=$addr" /etc/sgt/sgt.env || fail "an upgrade lost the settings"
dpkg --purge sgt
if [ -e /usr/bin/sgt ] || [ -e /etc/sgt ]; then fail "the purge left files behind"; fi
[ -e /var/lib/sgt/data.db ] || fail "the purge deleted the data"

echo "== the image"
store=(buildah --root "$work/images" --runroot "$work/run" --storage-driver vfs)
"${store[@]}" build --isolation chroot --pull-never -f "$work/release/packaging/Containerfile" -t sgt "$work/release"
image() { "${store[@]}" inspect --type image --format "$1" sgt; }
root=$("${store[@]}" mount "$("${store[@]}" from --pull-never sgt)")
# Its files, user, environment and command, without a container runtime.
read -ra settings <<<"$(image '{{range .OCIv1.Config.Env}}{{.}} {{end}}')"
read -ra command <<<"$(image '{{range .OCIv1.Config.Entrypoint}}{{.}} {{end}}{{range .OCIv1.Config.Cmd}}{{.}} {{end}}')"
inside=(env -i "${settings[@]}" SGT_LISTEN="$addr" "$(command -v unshare)" --root "$root" --wd "$(image '{{.OCIv1.Config.WorkingDir}}')")
user=$(image '{{.OCIv1.Config.User}}')
inside+=(--setuid "${user%:*}" --setgid "${user#*:}")
stores "${inside[@]}" "${command[@]}"
# Other commands need a working folder and a temporary one.
"${inside[@]}" sgt certs client app
"${inside[@]}" sgt node &
node=$!
await "${inside[@]}" sgt status --addr "$addr"
printf 'key,value\na,1\n' | "${inside[@]}" sgt import - --addr "$addr"

echo "All packages work."

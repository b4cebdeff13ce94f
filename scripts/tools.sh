#!/bin/sh
# `tools.sh NAME…` installs those of the named command-line tools that are missing.
# Servers and the browser are left to test/servers/install.ts.
set -eu

packages=
for tool in "$@"; do
  if command -v "$tool" >/dev/null; then continue; fi
  case $tool in
    docker-compose) docker compose version >/dev/null 2>&1 || packages="$packages docker-compose" ;;
    script) packages="$packages bsdutils" ;;
    pgrep) packages="$packages procps" ;;
    *) packages="$packages $tool" ;;
  esac
done
[ -n "$packages" ] || exit 0

by_hand() {
  echo "The tests need more programs. On Debian or Ubuntu, run: sudo apt-get install$packages" >&2
  exit 1
}

command -v apt-get >/dev/null || by_hand
sudo=sudo
[ "$(id -u)" != 0 ] || sudo=
echo "Installing$packages for the tests…" >&2
$sudo apt-get update -qq || by_hand
# Without what is only recommended, which for docker-compose is a Docker engine.
$sudo env DEBIAN_FRONTEND=noninteractive \
  apt-get install -qq -y --no-install-recommends -o DPkg::Lock::Timeout=120 $packages >/dev/null || by_hand

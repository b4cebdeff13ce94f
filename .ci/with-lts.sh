#!/bin/sh
# `with-lts.sh COMMAND…` runs a command with the current long-term-support release as `node`.
# That is the one that $LTS_NODE names, else the one on the PATH if it fits, else conda-forge's.
# A download is deleted afterwards, unless $LTS_FOLDER names a folder to keep it in.
set -eu

major=24
folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT

fits() {
  case $("$1" --version 2>/dev/null) in "v$major".*) ;; *) return 1 ;; esac
}

node=${LTS_NODE:-node}
if [ -z "${LTS_NODE:-}" ] && ! fits node && command -v micromamba >/dev/null; then
  echo "Getting Node $major from conda-forge…" >&2
  prefix=${LTS_FOLDER:-$folder}/conda
  micromamba create --quiet --yes --prefix "$prefix" --override-channels -c conda-forge "nodejs=$major" >&2 &&
    node=$prefix/bin/node
fi
if ! fits "$node"; then
  echo "This step needs Node $major. Install it from https://nodejs.org and set LTS_NODE to the path of its" \
    "node program, or install micromamba, which gets it from conda-forge." >&2
  exit 1
fi

# Only node goes on the PATH: the programs beside it, such as another openssl, would change the tests too.
ln -s "$("$node" -p process.execPath)" "$folder/node"
PATH=$folder:$PATH
echo "Node $(node --version)" >&2
"$@"

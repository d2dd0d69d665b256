#!/bin/sh
# Installs the solvers that `make bench` compares with, from Debian.
set -eu
wanted="python3-getfem libopenblas0-pthread calculix-ccx"
# shellcheck disable=SC2086
dpkg -s $wanted >/dev/null 2>&1 && exit 0
if [ "$(id -u)" = 0 ]; then root=""; else root=sudo; fi
$root apt-get update -qq
# shellcheck disable=SC2086
$root apt-get install -qq -y $wanted

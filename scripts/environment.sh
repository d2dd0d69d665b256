#!/bin/sh
# Usage: environment.sh FOLDER PIP-ARGUMENTS...
# Makes a virtual environment with a Python that the DOLFINx wheel supports, and installs into it.
set -eu
folder=$1
shift

missing() {
    echo "$1" >&2
    exit 1
}

suitable() {
    "$1" -c 'import sys; sys.exit(sys.version_info < (3, 12))' >/dev/null 2>&1
}

find_python() {
    # A pyenv shim runs only the selected version, so look at pyenv's installations too.
    for candidate in python3.12 python3.13 python3.14 python3 \
        "${PYENV_ROOT:-${HOME:-}/.pyenv}"/versions/3.1[2-9]*/bin/python3 \
        "$(uv python find '>=3.12' 2>/dev/null || true)"; do
        if suitable "$candidate"; then
            echo "$candidate"
            return
        fi
    done
    missing "Python 3.12 or later is needed: sudo apt-get install python3.12-venv, or pyenv install 3.12"
}

[ "$(uname -sm)" = "Linux x86_64" ] ||
    missing "The DOLFINx wheel needs Linux x86-64. Elsewhere: conda install -c conda-forge fenics-dolfinx=0.11, then see README.md"
command -v "${CC:-cc}" >/dev/null 2>&1 || command -v gcc >/dev/null 2>&1 ||
    missing "A C compiler is needed: sudo apt-get install gcc"

if ! suitable "$folder/bin/python" || [ ! -x "$folder/bin/pip" ]; then
    python=$(find_python)
    "$python" -m venv --clear "$folder" >/dev/null 2>&1 ||
        missing "$python has no venv module: sudo apt-get install $(basename "$python")-venv"
fi
"$folder/bin/python" -c 'import os, sys, sysconfig
sys.exit(not os.path.exists(sysconfig.get_path("include") + "/Python.h"))' ||
    missing "Python's headers are needed: sudo apt-get install python3-dev (or python3.12-dev)"

echo "Installing into $folder. This takes a minute or two."
"$folder/bin/python" -m pip install --quiet --disable-pip-version-check "$@"
"$folder/bin/python" -c 'import gmsh' >/dev/null 2>&1 ||
    missing "gmsh needs system libraries: sudo apt-get install libglu1-mesa libopengl0 libxcursor1 libxft2 libxinerama1"

#!/usr/bin/env bash
# Install everything into a virtual environment, by the route that fits this machine.
# VENV names the folder (.venv); ROUTE=wheels or ROUTE=apt overrides the choice.
set -euo pipefail
cd "$(dirname "$0")/.."
venv=${VENV:-.venv}

wheel_python() {
  local candidate pyenv=${PYENV_ROOT:-$HOME/.pyenv}
  [ "$(uname -sm)" = "Linux x86_64" ] || return 1
  for candidate in python3.13 "$pyenv"/versions/3.13*/bin/python python3.12 \
    "$pyenv"/versions/3.12*/bin/python python3; do
    if "$candidate" -c '
import platform, sys
name, version = platform.libc_ver()
sys.exit(sys.version_info < (3, 12) or name != "glibc" or [*map(int, version.split("."))] < [2, 34])
' 2>/dev/null; then
      echo "$candidate"
      return
    fi
  done
  return 1
}

system_packages() {
  local package missing=() sudo=()
  if ! command -v apt-get >/dev/null; then
    echo "No apt here; make sure that the equivalents of these are installed: $*" >&2
    return
  fi
  for package in "$@"; do
    dpkg-query -W -f '${Status}\n' "$package" 2>/dev/null | grep -q 'ok installed' ||
      missing+=("$package")
  done
  [ ${#missing[@]} -gt 0 ] || return 0
  [ "$(id -u)" = 0 ] || sudo=(sudo)
  echo "Installing system packages: ${missing[*]}" >&2
  if ! { "${sudo[@]}" apt-get update -qq && "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive \
    apt-get install -y -qq --no-install-recommends "${missing[@]}"; }; then
    echo "error: as root, run: apt-get install ${missing[*]}" >&2
    exit 1
  fi
}

stamp=$(cat pyproject.toml constraints.txt scripts/setup.sh <(pwd) | cksum)
if [ -z "${ROUTE:-}" ] && [ "$(cat "$venv/installed" 2>/dev/null)" = "$stamp" ]; then
  exit 0
fi
python=$(wheel_python) || python=
route=${ROUTE:-$(cat "$venv/route" 2>/dev/null || { [ -n "$python" ] && echo wheels || echo apt; })}
if [ "$(cat "$venv/route" 2>/dev/null || echo "$route")" != "$route" ]; then
  echo "error: $venv was installed by the other route; remove it, or set VENV" >&2
  exit 1
fi

case $route in
wheels)
  if [ -z "$python" ]; then
    echo "error: the wheels need x86-64 Linux, glibc 2.34 and Python 3.12; try ROUTE=apt" >&2
    exit 1
  fi
  system_packages gcc gfortran libc6-dev libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 \
    libxrender1 libgomp1
  # A distribution's Python keeps its headers and its venv module in other packages.
  if [[ $(command -v "$python") == /usr/bin/* ]]; then
    system_packages "$(basename "$python")-dev" "$(basename "$python")-venv"
  fi
  [ -x "$venv/bin/pip" ] || "$python" -m venv "$venv"
  install=(-c constraints.txt -e '.[dns,dev]')
  ;;
apt)
  system_packages gcc gfortran libc6-dev python3-dev python3-venv python3-dolfinx python3-gmsh
  [ -x "$venv/bin/pip" ] || /usr/bin/python3 -m venv --system-site-packages "$venv"
  # The distribution's dolfinx works only with the major release of numpy that it was built for.
  numpy=$(/usr/bin/python3 -c 'import numpy; print(int(numpy.__version__.split(".")[0]) + 1)')
  grep -E '^(ruff|mypy|import-linter|felupe|tensortrax)==' constraints.txt >"$venv/constraints.txt"
  install=(-c "$venv/constraints.txt" "numpy<$numpy" -e '.[dev]')
  ;;
*)
  echo "error: ROUTE must be wheels or apt, not $route" >&2
  exit 1
  ;;
esac

echo "Installing into $venv by the $route route" >&2
echo "$route" >"$venv/route"
"$venv/bin/pip" install --quiet "${install[@]}"
"$venv/bin/python" -c 'from mpi4py import MPI; import dolfinx, gmsh'
echo "$stamp" >"$venv/installed"

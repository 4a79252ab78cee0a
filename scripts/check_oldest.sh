#!/usr/bin/env bash
# Install the oldest release of each dependency that pyproject.toml allows, beside the newest of
# theirs, and run commands that use them all. Takes a Python of 3.11, which those have wheels for.
set -euo pipefail
cd "$(dirname "$0")/.."
venv=$(mktemp -d)
trap 'rm -rf "$venv"' EXIT

"${1:-python3.11}" -m venv "$venv"
sed -n '/^dependencies/,/^]/s/^ *"\(.*\)>=\(.*\)",$/\1==\2/p' pyproject.toml >"$venv/oldest.txt"
"$venv/bin/pip" install --quiet --only-binary :all: -r "$venv/oldest.txt"
"$venv/bin/pip" install --quiet --no-deps .
cd "$venv"
cp -r "$OLDPWD/tests/faults" .
PATH=$venv/bin:$PATH
rve new demo -o demo.toml
python - <<'PYTHON'
import numpy, tifffile, dmn, rve
numpy.save("image.npy", 1 + numpy.tri(8, dtype=int))
tifffile.imwrite("cut.tif", numpy.arange(8 * 32 * 32).reshape(8, 32, 32).astype("u1") % 2, metadata=None)
with open("cut.tif", "r+b") as file:
    file.truncate(file.seek(0, 2) - 700)
try:
    rve.load_cell("cut.tif")
except dmn.InputError:
    pass
else:
    raise SystemExit("a truncated stack was read")
PYTHON
for cell in layers.nrrd mask16.tif voxels.vti fn.xdmf crossply.inp; do rve info "faults/$cell"; done
rve info faults/micrograph.png --threshold 125
rve table faults/numbered.vtu -o table.csv
printf '[cells.a]\nfile = "image.npy"\n[samples]\ntraining = 20\nvalidation = 4\n[networks.a]\nleaves = 4
[cases.a]\nfile = "cases/plastic.toml"\nfields_at = 2\n' >study.toml
rve run study.toml -o study
rve simulate image.npy cases/plastic.toml -o curve.csv --fields fields.vtu
dmn new own_law -o own.toml
dmn predict inclusions own.toml -o curve.csv
if dmn predict inclusions own.toml -o curve.csv 2>&1 | grep Compiling; then exit 1; fi
dmn predict --help >/dev/null
{ dmn predict || true; } 2>&1 | grep '^error: Missing argument'
echo "The oldest versions work."

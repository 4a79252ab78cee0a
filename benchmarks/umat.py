"""A call of the exported UMAT, beside a step of `dmn.predict` under the same strains."""

import ctypes
import subprocess
import tempfile
from functools import partial
from pathlib import Path

from common import example_case, median_seconds, sized, two_digits  # isort: skip

import numpy as np
from tables import record

import dmn

SUBJECTS = [
    ("inclusions-calibrated", "plastic"),
    ("spheres-calibrated", "plastic"),
    ("inclusions-calibrated", "rubber"),
    ("inclusions-coupled", "plastic"),
    ("spheres-coupled", "plastic"),
    ("inclusions-coupled", "rubber"),
    ("spheres-coupled", "finite plastic"),
]
CASES = {name: example_case(name) for name in ("plastic", "rubber")}
CASES["finite plastic"] = dmn.Case(CASES["plastic"].laws, [{"steps": 25, "F11": 1.03}])
BUILDS = ["-O3 -march=native", "-O2"]
DRIVER = """
subroutine follow(steps, n, variables, strain, F, stress) bind(c)
  implicit none
  integer, value :: steps, n, variables
  double precision :: strain(n, 0:steps), F(3, 3, 0:steps), stress(n)
  double precision :: state(variables), C(n, n), x(9), drot(9), pnewdt
  character(80) :: name
  integer :: k
  name = 'DMN'
  state = 0
  stress = 0
  x = 0
  drot = [1, 0, 0, 0, 1, 0, 0, 0, 1]
  do k = 1, steps
    pnewdt = 1d36
    call umat(stress, state, C, x, x, x, x, x, x, x, strain(:, k - 1), &
      strain(:, k) - strain(:, k - 1), x, 1d0, x, x, x, x, name, 3, n - 3, n, variables, x, 2, x, &
      drot, pnewdt, x, F(:, :, k - 1), F(:, :, k), 1, 1, 1, 1, 1, 1)
  end do
end subroutine
"""


def under_strain_control(network, case):
    """The case's path, with every strain prescribed as a structure would."""
    curve = dmn.predict(network, case)
    ends = dict(zip(curve.notation.strain_names, curve.strain[-1], strict=True))
    return dmn.Case(case.laws, [{"steps": len(curve) - 1, **ends}])


def umat_path(network, case, flags, folder):
    """A function that calls the UMAT once for each step."""
    curve, variables = dmn.predict(network, case), dmn.export_umat(network, case, folder / "umat.f")
    (folder / "driver.f90").write_text(DRIVER)
    command = f"gfortran {flags} -shared -fPIC umat.f driver.f90 -o umat.so"
    subprocess.run(command.split(), cwd=folder, check=True)
    physics, d, n = curve.notation, network.dim, 2 * network.dim
    tensors = np.tile(np.eye(3) * physics.finite, (len(curve), 1, 1))
    tensors[:, :d, :d] = physics.to_tensor(curve.strain * physics.scale)
    strain = tensors[:, [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]] * [1, 1, 1, 2, 2, 2]
    arrays = strain[:, :n].copy(), tensors.swapaxes(1, 2).copy(), np.zeros(n)
    follow = ctypes.CDLL(str(folder / "umat.so")).follow
    run = partial(follow, len(curve) - 1, n, variables, *(array.ctypes for array in arrays))
    run()
    area = np.linalg.det(tensors[-1]) / tensors[-1, 0, 0] if physics.finite else 1
    np.testing.assert_allclose(arrays[2][0] * area, curve.stress[-1, 0], rtol=1e-3)
    return run


rows = [
    ["Network", "Laws", "`predict`, µs", "With its tangents", *(f"UMAT, `{b}`" for b in BUILDS)]
]
for name, laws in sized(SUBJECTS, SUBJECTS[:1]):
    network = dmn.load_network(name)
    case = under_strain_control(network, CASES[laws])
    with tempfile.TemporaryDirectory() as first, tempfile.TemporaryDirectory() as second:
        runs = [
            partial(dmn.predict, network, case),
            lambda network=network, case=case: dmn.predict(network, case).tangent,
            *map(partial(umat_path, network, case), BUILDS, (Path(first), Path(second))),
        ]
        times = np.median([[median_seconds(run, 5) for run in runs] for _ in range(21)], axis=0)
    micro = [two_digits(1e6 * seconds / case.segments[0].steps) for seconds in times]
    ours = (f"{micro[k]} ({times[k] / times[0]:.1f}×)" for k in (2, 3))
    rows.append([f"`{name}`", laws, *micro[:2], *ours])
record("umat", rows)

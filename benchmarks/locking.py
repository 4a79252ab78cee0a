"""Mesh refinement where elements may lock: perfect plasticity, and rubber at ν = 0.49."""

import warnings

from common import example_case
from tables import record

import dmn
import rve

warnings.filterwarnings("ignore", "degree 1 locks")
flowing = dict(example_case("plastic").laws) | {"2": dmn.J2(E=100, nu=0.3, hardening=[[0, 0.1]])}
cases = (
    dmn.Case(flowing, [{"steps": 8, "e11": 0.02}]),
    dmn.Case(example_case("rubber").laws, [{"steps": 4, "F11": 1.2}]),
)
rows = [["Elements", "s11, degree 1", "s11, degree 2", "P11, degree 1", "P11, degree 2"]]
for size in (0.1, 0.05, 0.025):
    cell = rve.generate("inclusions", count=1, size=size)
    ends = [rve.simulate(cell, case, degree).stress[-1, 0] for case in cases for degree in (1, 2)]
    rows.append([len(cell.elements), *(f"{stress:.5g}" for stress in ends)])
record("locking", rows)

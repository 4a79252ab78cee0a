"""How wrong the shipped discs' coupled network can be without a warning.

One constant at a time is changed as far as the network stays silent, and the DNS is run there.
"""

import warnings

from common import ROOT, errors, example_case, hundredths, spread  # isort: skip

import numpy as np
from tables import record

import dmn
import rve
from dmn.laws.base import bulk_and_shear
from dmn.validation.elastic import compliance_errors

FOLDER, WALKS, FARTHEST = ROOT / "results" / "silence", 12, 100.0
network, cell = dmn.load_network("inclusions-coupled"), rve.load_cell("inclusions")
BUILT_FOR = example_case("plastic")
DISCS, MATRIX = BUILT_FOR.laws["1"], BUILT_FOR.laws["2"]


def changed(discs=1.0, yielding=1.0, hardening=1.0, bulk=1.0, strain=1.0, plastic=True):
    """The example case, with these factors."""
    plastic_strain, stress = np.transpose(MATRIX.hardening.points)
    stress = yielding * (stress[0] + hardening * (stress - stress[0]))
    K, G = bulk_and_shear(MATRIX.E, MATRIX.nu)
    K *= bulk
    moduli = {"E": 9 * K * G / (3 * K + G), "nu": (3 * K - 2 * G) / (6 * K + 2 * G)}
    table = np.column_stack([plastic_strain, stress]).tolist()
    laws = {
        "1": dmn.Elastic(E=discs * DISCS.E, nu=DISCS.nu),
        "2": dmn.J2(**moduli, hardening=table) if plastic else dmn.Elastic(**moduli),
    }
    return dmn.Case(laws, [{"steps": 25, "e11": 0.01 * strain}])


def is_silent(case):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        dmn.predict(network, case)
    return not caught


def edge(name, farthest, **more):
    """The factor, to 1 %."""
    silent, loud = 1.0, farthest
    if is_silent(changed(**{name: loud}, **more)):
        return loud
    while abs(np.log(loud / silent)) > 0.01:
        middle = (silent * loud) ** 0.5
        quiet = is_silent(changed(**{name: middle}, **more))
        silent, loud = (middle, loud) if quiet else (silent, middle)
    return silent


def on_walks(name, factor):
    case, folder = changed(**{name: factor}), FOLDER / f"{name}-{factor:.3g}"
    return spread(
        errors(network, rve.run_paths(cell, case, folder, WALKS, design="random", seed=2))
    )


def in_stiffness(name, factor):
    case = changed(**{name: factor}, plastic=False)
    found = dmn.homogenize(network, case), rve.homogenize(cell, case)
    return hundredths(compliance_errors(*(own.stiffness[None] for own in found))[0])


CONSTANTS = {
    "discs": "The discs' modulus",
    "bulk": "The matrix's bulk modulus",
    "yielding": "Its yield stresses",
    "hardening": "Its hardening",
    "strain": "The strain",
}
rows = [["Changed", "Factor", "Errors on walks", "Factor, if elastic", "Error in stiffness"]]
rows.append(["Nothing", 1, on_walks("strain", 1.0), 1, in_stiffness("strain", 1.0)])
for name, title in CONSTANTS.items():
    for farthest in (FARTHEST,) if name == "strain" else (1 / FARTHEST, FARTHEST):
        factor = edge(name, farthest)
        rows.append([title, f"{factor:.2g}", on_walks(name, factor), "", ""])
        if name in ("discs", "bulk"):
            factor = edge(name, farthest, plastic=False)
            rows[-1][3:] = f"{factor:.2g}", in_stiffness(name, factor)
record("silence", rows)

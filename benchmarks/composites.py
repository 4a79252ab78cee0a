"""Realistic composites, in MPa and seconds. The constants are typical, not those of one grade."""

from collections.abc import Iterator

import numpy as np

import dmn

FILLERS = {
    "glass": (72e3, 0.22),
    "talc": (42e3, 0.27),
    "chalk": (35e3, 0.3),
    "flax": (12e3, 0.3),
    "rubber": (8.0, 0.49),
    "SiC": (410e3, 0.17),
    "alumina": (370e3, 0.22),
    "TiB2": (540e3, 0.11),
    "WC": (700e3, 0.2),
    "silicon": (160e3, 0.22),
    "graphite": (15e3, 0.25),
    "granite": (60e3, 0.22),
}
# The held-out composites have these in place of the fillers above.
_OTHER_FILLERS = {
    "glass": ("wollastonite", 110e3, 0.24),
    "talc": ("mica", 60e3, 0.25),
    "chalk": ("kaolin", 25e3, 0.3),
    "flax": ("wood", 9e3, 0.35),
    "rubber": ("EPDM", 4.0, 0.49),
    "SiC": ("B4C", 450e3, 0.17),
    "alumina": ("Si3N4", 310e3, 0.27),
    "TiB2": ("TiC", 450e3, 0.19),
    "WC": ("diamond", 1050e3, 0.1),
    "silicon": ("zirconia", 205e3, 0.3),
    "graphite": ("boron nitride", 30e3, 0.2),
    "granite": ("basalt", 75e3, 0.25),
}
_PLASTICS = "glass", "talc", "chalk", "flax", "rubber"
_METALS = "SiC", "alumina", "TiB2", "WC", "graphite"


def _voce(initial, saturated, rate, slope=0.0):
    return dmn.Voce(initial=initial, saturated=saturated, rate=rate, slope=slope)


def _power(initial, coefficient, exponent):
    return dmn.PowerLaw(initial=initial, coefficient=coefficient, exponent=exponent)


def _j2(E, nu, hardening):
    return dmn.J2(E=E, nu=nu, hardening=hardening)


def _plastic(E, nu, hardening, **parts):
    return dmn.Plastic(E=E, nu=nu, hardening=hardening, **parts)


def _paraboloid(ratio):
    return {"type": "paraboloid", "ratio": ratio}


def _perzyna(coefficient, exponent):
    return {"type": "perzyna", "coefficient": coefficient, "exponent": exponent}


# Each matrix has its law, the strain that a test of it may reach, and its usual fillers.
MATRICES = {
    "PA66, dry": (_j2(3100, 0.39, _voce(45, 85, 120, 20)), 0.04, _PLASTICS),
    "PA6, moist": (_j2(1100, 0.42, _voce(15, 42, 60, 40)), 0.06, _PLASTICS),
    "PP": (_plastic(1500, 0.41, _voce(10, 24, 90, 10), rate=_perzyna(0.1, 4)), 0.05, _PLASTICS),
    "HDPE": (_j2(900, 0.44, _voce(7, 24, 50, 5)), 0.08, _PLASTICS),
    "PC": (_plastic(2350, 0.37, _voce(35, 62, 100, 15), surface=_paraboloid(1.2)), 0.05, _PLASTICS),
    "PEEK": (_j2(3700, 0.4, _voce(60, 98, 150, 30)), 0.04, _PLASTICS[:4]),
    "epoxy": (_plastic(3500, 0.35, _voce(40, 90, 140), surface=_paraboloid(1.4)), 0.03, _PLASTICS),
    "PBT": (_j2(2600, 0.4, _power(25, 90, 0.3)), 0.035, _PLASTICS[:4]),
    "POM, viscoelastic": (
        dmn.Maxwell(E=3000, nu=0.37, prony=[[0.2, 0, 0.3], [0.25, 0, 3], [0.2, 0, 30]]),
        0.01,
        _PLASTICS[:4],
    ),
    "aluminium 1100": (_j2(69e3, 0.33, _power(30, 150, 0.3)), 0.02, (*_METALS[:3], "silicon")),
    "aluminium 6061": (_j2(69e3, 0.33, _voce(276, 330, 25, 60)), 0.04, _METALS),
    "aluminium 2124": (_j2(72e3, 0.33, _power(300, 480, 0.45)), 0.03, _METALS[:3]),
    "aluminium A356": (_j2(71e3, 0.33, _power(120, 320, 0.3)), 0.025, ("silicon", "SiC")),
    "magnesium AZ91": (_j2(45e3, 0.35, _power(90, 420, 0.42)), 0.02, _METALS[:3]),
    "titanium": (_j2(114e3, 0.34, _power(880, 500, 0.4)), 0.03, ("TiB2", "SiC")),
    "copper": (_j2(120e3, 0.34, _voce(70, 290, 9)), 0.05, ("WC", "alumina", "graphite")),
    "cobalt": (_j2(210e3, 0.31, _power(500, 1500, 0.5)), 0.01, ("WC", "TiB2")),
    "ferrite": (_j2(210e3, 0.3, _power(250, 560, 0.45)), 0.05, ("graphite", "TiB2", "WC")),
    "steel 316": (
        _plastic(195e3, 0.3, _voce(180, 260, 8), kinematic=[[60e3, 600], [4e3, 15]]),
        0.015,
        ("WC", "alumina", "TiB2"),
    ),
    "solder": (dmn.Creep(E=45e3, nu=0.36, coefficient=2e-13, exponent=6), 0.01, _METALS[:2]),
    "mortar": (
        _plastic(25e3, 0.2, _voce(2, 4, 2000, 200), surface=_paraboloid(9)),
        0.001,
        ["granite"],
    ),
}


def composites(held_out: bool) -> Iterator[tuple[str, list[dmn.Case]]]:
    """Each composite's name and two cases: tension with partial unloading, and shear.

    The warnings' limits were tuned on every pair of the tables above. Half as many are held out,
    with other fillers and other loads.
    """
    pairs = [(matrix, filler) for matrix, entry in MATRICES.items() for filler in entry[2]]
    rng = np.random.default_rng(int(held_out))
    order, shares = rng.permutation(len(pairs)), rng.uniform(0.3, 1, (len(pairs), 2))
    for index in sorted(order[1::2] if held_out else order):
        matrix, usual = pairs[index]
        filler, E, nu = _OTHER_FILLERS[usual] if held_out else (usual, *FILLERS[usual])
        law, largest, _ = MATRICES[matrix]
        laws = {"1": dmn.Elastic(E=E, nu=nu), "2": law}
        pull, shear = (largest * shares[index]).round(5).tolist()
        loads = (
            [{"steps": 10, "e11": pull, "time": 10.0}, {"steps": 5, "e11": pull / 2, "time": 5.0}],
            [{"steps": 10, "e12": shear, "time": 10.0}],
        )
        yield f"{filler} in {matrix}", [dmn.Case(laws, load) for load in loads]

"""Fits to tests, strength against the DNS and against measured plies, and a bar that breaks.

    python benchmarks/strength.py [cells] [fits] [plies] [bar] [UNIAXIAL BIAXIAL PLANAR]

The last three are files of Treloar's tests, with the columns stretch and pk1. `fits` also writes
the tests of examples/notched_plate.py.
"""

import time
import warnings
from functools import partial

from common import (  # isort: skip
    ARGUMENTS,
    OUTPUT,
    ROOT,
    median_seconds,
    percent,
    sized,
    stored_curve,
    two_digits,
)
import numpy as np
from tables import record

import dmn
import rve
from dmn.base.physics import mechanics
from dmn.base.tabular.table import write_table

warnings.filterwarnings("ignore", "the strain|a fibre is only")
FRACTION, ORIENTATION, ANGLES, NOISE = 0.15, (0.77, 0.21, 0.02), (0, 90, 45), 0.005
SEEDS = sized((3601, 3602, 3603, 3604), (3601,))
FIBRE = dmn.Elastic(E=72e3, nu=0.22)
TRUE = np.array([2600.0, 28.0, 58.0, 100.0, 100.0])
"""The matrix's E, and the four constants of Voce's hardening."""
PLIES = {
    "AS4/3501-6": (
        {
            "E_axial": 225e3,
            "E_transverse": 15e3,
            "G_axial": 15e3,
            "nu_axial": 0.2,
            "nu_transverse": 1 / 14,
        },
        (3350, 2500),
        (4200, 0.34, 69, 250),
        (126e3, 11e3, 6600, 0.28, 1950, 1480, 48, 200, 79),
    ),
    "Silenka/MY750": (
        {"E": 74e3, "nu": 0.2},
        (2150, 1450),
        (3350, 0.35, 80, 120),
        (45.6e3, 16.2e3, 5830, 0.278, 1280, 800, 40, 145, 73),
    ),
}
"""From Soden, Hinton and Kaddour (1998), in MPa: the fibre, its strengths, the matrix with its
strengths, and the ply's PLY_VALUES. The fraction is 0.6."""
PLY_VALUES = "E1", "E2", "G12", "ν12", "Xt", "Xc", "Yt", "Yc", "S"


def laws(constants, **more):
    E, *voce = constants.tolist()
    hardening = dmn.Voce(**dict(zip(("initial", "saturated", "rate", "slope"), voce, strict=True)))
    return {"1": FIBRE, "2": dmn.J2(E=E, nu=0.38, hardening=hardening, **more)}


BREAKING = laws(TRUE, failure={"equivalent_plastic_strain": 0.03})
TREE = dmn.Family.load("short-fibres").select(FRACTION, ORIENTATION)


def uniaxial(strain, stress, component=0):
    strains, stresses = np.full((2, len(strain), 6), np.nan)
    strains[:, component], stresses[:, component] = strain, stress
    return dmn.Curve(mechanics(3), strains, stresses)


def simulated(cell, phases, degree=None):
    """The DNS's curves to failure, at the ANGLES."""
    load = [{"steps": sized(75, 10), "e11": 0.06}]
    curves = [stored_curve(cell, dmn.Case(phases, load, angle=angle), degree) for angle in ANGLES]
    assert all(curve["e11"][-1] < 0.06 for curve in curves), "a cell did not fail"
    return curves


def short_fibre_curves(seed):
    """The family was fitted to cells of this kind, but not to these."""
    options = {"fraction": FRACTION, "orientation": ORIENTATION, "aspect": 20, "voxels": 80}
    kind, options = sized(("short-fibres", options), ("spheres", {"count": 1, "voxels": 6}))
    return simulated(rve.generate(kind, seed=seed, **options), BREAKING, 0)


def cells():
    def row(name, network, ends):
        """`ends` are the DNS's strain and stress at failure, for each angle."""
        found = dmn.strength(network, dmn.Case(BREAKING), angles=ANGLES, envelopes=()).tension
        errors = 100 * (np.array([[x.strain, x.stress] for x in found]) / ends - 1)
        texts = [
            f"{s:.1f}: {ds:+.1f} % ({de:+.1f} %)"
            for s, (de, ds) in zip(ends[:, 1], errors, strict=True)
        ]
        return [name, *(texts[k] for k in np.argsort(ANGLES))]

    def ends_of(curves):
        return np.array([[curve["e11"][-1], curve["s11"][-1]] for curve in curves])

    ends = {seed: ends_of(short_fibre_curves(seed)) for seed in SEEDS}
    rows = [["Cell", *(f"{angle}°" for angle in sorted(ANGLES))]]
    rows += [row(f"Short fibres, seed {seed}", TREE, values) for seed, values in ends.items()]
    rows.append(row("The mean of those", TREE, np.mean([*ends.values()], axis=0)))
    for name in sized(("inclusions", "spheres"), ()):
        curves = simulated(rve.load_cell(name), BREAKING)
        rows.append(row(f"`{name}`, by `{name}-coupled`", f"{name}-coupled", ends_of(curves)))
    record("strength", rows)


def noisy(curves, seed):
    random = np.random.default_rng(seed)
    for angle, curve in zip(ANGLES, curves, strict=True):
        noise = NOISE * curve["s11"].max() * random.normal(size=len(curve))
        yield dmn.Experiment(uniaxial(curve["e11"], curve["s11"] + noise), angle)


def flow_stress(constants):
    (_, initial, saturated, rate, slope), strains = constants, np.linspace(0.005, 0.03, 6)
    return saturated - (saturated - initial) * np.exp(-rate * strains) + slope * strains


def fits():
    for test in noisy(short_fibre_curves(SEEDS[0]), 0):
        columns = {"Strain (%)": 100 * test.curve["e11"], "Stress (MPa)": test.curve["s11"]}
        folder = sized(ROOT / "examples", OUTPUT) / "tensile-tests"
        write_table(folder / f"{test.angle}.csv", {name: x.round(3) for name, x in columns.items()})
    titles = "E off by, %", "Its stated uncertainty, %", "Flow stress off by, %", "Error at 45°, %"
    rows = [["Cell's seed", *titles, "Seconds"]]
    for seed in SEEDS:
        curves, results = short_fibre_curves(seed), []
        exact = dmn.Experiment(uniaxial(curves[2]["e11"], curves[2]["s11"]), ANGLES[2])
        for draw in np.arange(sized(3, 1)) + 10 * seed:
            start = TRUE * np.random.default_rng(draw).choice([0.5, 1.5], 5)
            start[2] = start[2] if start[2] > start[1] else 1.5 * TRUE[2]
            given = TREE, dmn.Case(laws(start)), [*noisy(curves, draw)][:2], "2.E,2.hardening"
            began, fit = time.perf_counter(), dmn.fit(*given, hold_out=exact)
            seconds, (_, values, spreads) = (
                time.perf_counter() - began,
                np.transpose([*fit.constants.values()]),
            )
            flow = np.abs(flow_stress(values) / flow_stress(TRUE) - 1).max()
            shares = abs(values[0] / TRUE[0] - 1), spreads[0] / values[0], flow, fit.tests[2].error
            results.append([*(100 * np.array(shares)), seconds])
        rows.append([seed, *map(two_digits, np.max(results, axis=0))])
    record("fit", rows)


def treloar(files):
    tests = [
        f"{file}@{kind}"
        for file, kind in zip(files, ("uniaxial", "biaxial", "planar"), strict=True)
    ]
    rows = [["Start: rows [μ, α]", "Uniaxial", "Equibiaxial", "Planar", "Seconds"]]
    for terms in (
        [[0.1, 1], [0.1, 3], [0.1, -1]],
        [[1, 1], [1, 2], [1, 3]],
        [[0.3, 2], [0.01, 4], [0.01, -2]],
    ):
        run = partial(
            dmn.fit, None, dmn.Case({"1": dmn.Ogden(terms=terms, nu=0.499999)}), tests, "1.terms"
        )
        errors = (percent(test.error) for test in run().tests)
        rows.append([str(terms), *errors, two_digits(median_seconds(run, 1))])
    record("treloar", rows)


def plies():
    """The fibres run along z, so the ply's axes 1 and 2 are the cell's 3 and 1."""
    network, rows = dmn.Family.load("fibres").select(0.6), [["Ply", "Constants", *PLY_VALUES]]

    def values(case):
        moduli = dmn.homogenize(network, case)
        compliance, axes = (
            np.linalg.inv(moduli.stiffness),
            dmn.strength(network, case, angles=(), envelopes=()).axes,
        )
        tests = "tension_3", "compression_3", "tension_1", "compression_1", "shear_13"
        elastic = (
            *map(moduli.engineering.get, ("E3", "E1", "G13")),
            -compliance[0, 2] / compliance[2, 2],
        )
        return [*elastic, *(abs(axes[test].stress) for test in tests)]

    for name, (fibre, fibre_limits, (E, nu, *matrix_limits), measured) in PLIES.items():
        limits = [
            dict(zip(("tension", "compression"), x, strict=True))
            for x in (fibre_limits, matrix_limits)
        ]
        case = dmn.Case(
            {
                "1": dmn.Elastic(**fibre, failure=limits[0]),
                "2": dmn.Elastic(E=E, nu=nu, failure=limits[1]),
            }
        )
        _, E2, _, _, _, _, Yt, Yc, _ = measured
        tests = [uniaxial([0, stress / E2], [0, stress]) for stress in (Yt, -Yc)]
        fitted = dmn.fit(network, case, tests, "2.E,2.failure").case
        rows.append([name, "Measured", *(f"{value:,g}" for value in measured)])
        for kind, laws_of_case in (("The constituents'", case), ("Fitted", fitted)):
            errors = 100 * (np.divide(values(laws_of_case), measured) - 1)
            used = ("E2", "Yt", "Yc") if laws_of_case is fitted else ()
            cells = (
                f"({x:+.0f} %)" if key in used else f"{x:+.0f} %"
                for key, x in zip(PLY_VALUES, errors, strict=True)
            )
            rows.append(["", kind, *cells])
    record("plies", rows)


def bar():
    from rve.mpi import MPI  # isort: skip

    import dolfinx

    from rve.structure import DisplacementSolver, QuadratureMaterial, displacement_space, support

    limits = {"equivalent_plastic_strain": 0.03, "fracture_energy": 4.0}
    brittle = {
        "1": FIBRE,
        "2": dmn.Elastic(E=TRUE[0], nu=0.38, failure={"tension": 50.0, "fracture_energy": 4.0}),
    }
    rows = [["Matrix", "Elements", "Strength, MPa", "Work to break, N/mm"]]
    for name, phases in (("Brittle", brittle), ("Ductile", laws(TRUE, failure=limits))):
        for along, across in sized([(5, 1), (15, 3), (25, 5), (25, 1)], [(5, 1)]):
            corner, kind = np.array([1, 0.2, 0.2 / across]), dolfinx.mesh.CellType.hexahedron
            mesh = dolfinx.mesh.create_box(
                MPI.COMM_SELF, [0 * corner, corner], (along, across, 1), kind
            )
            x = mesh.geometry.x
            x[:, 1] *= 0.9 + 0.1 * np.abs(2 * x[:, 0] - 1)
            u = dolfinx.fem.Function(displacement_space(mesh, 1))
            material = QuadratureMaterial(dmn.Composite(TREE, phases, threads=1), u)
            supports = [*(support(u, axis, 0.0, axis) for axis in range(3)), support(u, 0, 1.0, 0)]
            pulls = [[0, 0, 0, pull] for pull in np.linspace(0, 0.24, sized(121, 13))[1:]]
            history = DisplacementSolver([material], u, supports).follow(pulls, tolerance=1e-6)
            stress = history.reactions[:, 3] / (0.9 * corner[1] * corner[2])
            work = np.diff(history.displacements[:, 3]) @ (stress[1:] + stress[:-1]) / 2
            broken = abs(stress[-1]) < 1e-4 * stress.max()
            rows.append(
                [
                    name,
                    f"{along} × {across}",
                    f"{stress.max():.1f}",
                    f"{'over ' * (not broken)}{work:.2f}",
                ]
            )
    record("softening-bar", rows)


if __name__ == "__main__":
    parts = {"cells": cells, "fits": fits, "plies": plies, "bar": bar}
    if files := [word for word in ARGUMENTS if word not in parts]:
        treloar(files)
    for chosen in ARGUMENTS or parts:
        parts.get(chosen, lambda: None)()

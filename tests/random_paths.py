"""Seeded random cases that are hard on the online solver, and that all have a solution."""

import numpy as np

import dmn
from dmn.base.physics import mechanics

KINDS = (
    *("reversals", "large step", "zero step", "perfect plasticity", "contrast 1e6", "nu 0.499"),
    *("stretch", "simple shear", "compression", "rubber nu 0.499"),
)


def random_case(seed, network):
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    build = _finite if kind in KINDS[6:] else _small
    laws, segments = build(kind, rng, network.dim)
    solids = [phase for phase in network.phases if phase != "void"]
    return dmn.Case(dict(zip(rng.permutation(solids), laws, strict=False)), segments)


def _small(kind, rng, dim):
    nu = 0.499 if kind == "nu 0.499" else rng.uniform(0.1, 0.45)
    slope = 0 if kind == "perfect plasticity" else 10 ** rng.uniform(-1, 1)
    E = 100 * 10.0 ** (rng.choice([-6, 6]) if kind == "contrast 1e6" else rng.uniform(-2, 2))
    laws = [dmn.J2(E=100, nu=nu, hardening=[[0, 0.1], [1, 0.1 + slope]]), dmn.Elastic(E=E, nu=nu)]
    if rng.random() < 0.3:
        laws[1] = dmn.J2(E=E, nu=nu, hardening=[[0, E * rng.uniform(5e-4, 3e-3)]])
    names = mechanics(dim).strain_names
    driven = rng.choice(names, rng.integers(1, len(names) + 1), replace=False)

    def ramp(size, steps):
        return {"steps": int(steps)} | {name: size * rng.uniform(-1, 1) for name in driven}

    if kind == "large step":
        return laws, [ramp(0.1, 1)]
    segments = [ramp(0.02, rng.integers(1, 20)) for _ in range(3)]
    if kind == "zero step":
        segments = [ramp(0, 1), segments[0], {}, segments[0], *segments[1:]]
    if kind == "reversals":
        segments.insert(1, {key: v if key == "steps" else -v for key, v in segments[0].items()})
    return laws, segments


def _finite(kind, rng, dim):
    nu = 0.499 if kind == "rubber nu 0.499" else rng.uniform(0.45, 0.49)
    stiffness = (100, 100 * 10 ** rng.uniform(-1, 1))
    laws = [dmn.MooneyRivlin(A=A, B=A * rng.uniform(0, 0.5), nu=nu) for A in stiffness]
    if rng.random() < 0.3:
        laws = [dmn.NeoHooke(E=6 * A, nu=nu) for A in stiffness]
    i, j = rng.permutation(dim)[:2] + 1
    load = {f"F{i}{i}": rng.uniform(0.5, 0.9) if kind == "compression" else 2.0}
    if kind == "simple shear":
        load = {f"F{k}{k}": 1.0 for k in range(1, dim + 1)} | {f"F{i}{j}": rng.uniform(-1, 1)}
    back = {name: float(name[1] == name[2]) for name in load}
    return laws, [{"steps": int(rng.choice([1, 5, 50]))} | load, {"steps": 10} | back]

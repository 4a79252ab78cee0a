"""Cells in which elements lock, against their converged curves: packed discs, and spheres."""

import time

from common import EPOXY, METAL, converged, percent, sized, stored_curve  # isort: skip

from tables import record

import dmn
import rve


def timed(cell, case, **options):
    """The curve, and the least processor time of three runs."""
    times = []
    for _ in range(sized(3, 1)):
        start, curve = time.process_time(), rve.simulate(cell, case, **options)
        times.append(time.process_time() - start)
    return curve, min(times)


def entry(reference, curve, seconds=None):
    figures = f"{curve['s11'][-1]:.1f} ({percent(dmn.compare(reference, curve).error)} %"
    return figures + (f"; {seconds:.2f} s)" if seconds else ")")


rows = [["Seed", "Converged", "`--straight`, full", "`--straight`, mean", "Default"]]
for seed in range(sized(3, 1)):
    packed = {"morphology": "inclusions", "fraction": 0.55, "count": 40, "seed": seed}
    packed |= sized({}, {"fraction": 0.3, "count": 1, "size": 0.2})
    limit = converged(EPOXY, *(rve.generate(**packed, refinement=level) for level in (1, 2, 4)))
    straight, graded = rve.generate(**packed, straight=True), rve.generate(**packed)
    runs = timed(straight, EPOXY, dilatation="full"), timed(straight, EPOXY), timed(graded, EPOXY)
    rows.append([seed, f"{limit['s11'][-1]:.1f}", *(entry(limit, *run) for run in runs)])
record("locking", rows)

rows = [["Pixels a side", "Degree 1", "Degree 0"]]
packed.pop("size", None)
for count in sized((128, 256, 512), [16]):
    image = rve.generate(**packed, voxels=count)
    rows.append([count, *(entry(limit, stored_curve(image, EPOXY, degree)) for degree in (1, 0))])
record("locking-pixels", rows)

rows = [["Seed", "96³ voxels", "Tetrahedra, full", "Tetrahedra, mean"]]
for seed in range(sized(2, 1)):
    spheres = {"morphology": "spheres", "fraction": 0.35, "seed": seed}
    spheres |= sized({}, {"fraction": 0.2, "count": 1})
    voxels = stored_curve(rve.generate(**spheres, voxels=sized(96, 8)), METAL)
    mesh = rve.generate(**spheres, **sized({}, {"size": 0.3}))
    curves = (rve.simulate(mesh, METAL, dilatation=kind) for kind in ("full", "auto"))
    rows.append([seed, f"{voxels['s11'][-1]:.1f}", *(entry(voxels, curve) for curve in curves)])
record("locking-spheres", rows)

"""Nearly incompressible rubber: coupled networks and trees against the DNS, and two speeds.

Name some of the subjects to measure only those. The DNS and the networks stay in results/rubber.
Delete a subject's folder to time it again.
"""

import json
import sys
import warnings
from functools import partial

from common import (  # isort: skip
    ARGUMENTS,
    OUTPUT,
    ROOT,
    errors,
    median_seconds,
    percent,
    process_cost,
    quantiles,
    sized,
)
import numpy as np
from tables import record

import dmn
import rve
from dmn.online.dynamic import largest_errors

warnings.filterwarnings("ignore", "the law of phase .* is unstable")
FOLDER = OUTPUT / "rubber"
FILLED, TREAD = (
    dmn.Case.load(ROOT / "tests" / "faults" / f"{name}.toml") for name in ("aggregates", "tread")
)
WLF = {"shift": {"type": "wlf", "reference": 0.0, "C1": 8.86, "C2": 101.6}}
GLASSY = dmn.Case(
    {"1": TREAD.laws["1"], "2": dmn.ViscoHyperelastic(**dict(TREAD.laws["2"]) | WLF)},
    [{"steps": 4, "F11": 1.05, "time": 0.05}],
)
SUBJECTS = {
    "aggregates-22": ("aggregates", 22, {}, FILLED),
    "aggregates-24": ("aggregates", 24, {}, FILLED),
    "spheres": ("spheres", 21, {}, dmn.Case({k: FILLED.laws[k] for k in "12"}, FILLED.segments)),
    "tread": ("aggregates", 23, {"coating": 0.0}, GLASSY),
}
"""The defaults were tuned on aggregates of lower seeds, and on the spheres' paths to build on."""
QUICK_CELL = sized({}, {"count": 1, "particles": 1, "size": 0.3})
TREE_SAMPLES = sized(200, 10)


def reduced(name):
    """The cell, its case, its network, and the seconds that `rve reduce` took on two cores.

    Those are None if it resumed an earlier run.
    """
    folder, (morphology, seed, options, case) = FOLDER / name, SUBJECTS[name]
    file = folder / "cell.msh"
    if not (timed := folder / "cost.json").exists():
        resumed = folder.exists()
        rve.generate(morphology, seed=seed, **options | QUICK_CELL).save(file)
        case.save(folder / "case.toml")
        given = file, folder / "case.toml", "-o", folder / "net.json", "--keep", folder / "dns"
        more = (
            "--seed",
            seed,
            "--jobs",
            2,
            *sized((), ("--paths=4", "--tests=2", "--modes=8", "--target=0.5")),
        )
        seconds = process_cost(sys.executable, "-m", "rve", "reduce", *given, *more)[0]
        timed.write_text(json.dumps(None if resumed else seconds))
    return (
        rve.load_cell(file),
        case,
        dmn.load_network(folder / "net.json"),
        json.loads(timed.read_text()),
    )


def trees(name, cell):
    """One fitted to linear samples alone, and the same calibrated on 24 of the DNS's paths."""
    files = [FOLDER / name / f"{kind}.json" for kind in ("tree", "calibrated")]
    if not files[1].exists():
        data = rve.sample(cell, TREE_SAMPLES, space="wide")
        (tree := dmn.train(data, sized(64, 4))).save(files[0])
        paths = dmn.read_examples(*(FOLDER / name / "dns").glob("*-fields"))
        dmn.calibrate(tree, paths[:24], data).save(files[1])
    return [*map(dmn.load_network, files)]


def networks(name):
    cell, case, network, seconds = reduced(name)
    tests, others = dmn.read_examples(*(FOLDER / name / "dns").glob("*-tests")), trees(name, cell)
    (dns,) = network.provenance.dns_errors.values()
    header = [
        "Cell",
        "Minutes",
        "DNS paths",
        "Modes, points",
        "Coupled network",
        "Tree",
        "Calibrated tree",
        "Mesh error",
    ]
    sizes = network.provenance.reduction.paths, f"{network.modes}, {network.points}"
    found = (quantiles(errors(model, tests)) for model in (network, *others))
    row = [
        name,
        f"{seconds / 60:.1f}" if seconds else "",
        *sizes,
        *found,
        "" if dns.mesh is None else percent(dns.mesh),
    ]
    record("rubber-errors", [header, row], in_part=True)
    sweep = {
        "frequencies": np.logspace(-3, 7, 41),
        "temperatures": [-40, -20, 0, 40] * (case is GLASSY) or None,
    }
    exact, row = rve.dynamic_moduli(cell, case, **sweep), [name]
    for model in (network, *others):
        worst = largest_errors(dmn.dynamic_moduli(model, case, **sweep), exact)
        row.append(" / ".join(map(percent, worst.values())))
    record("rubber-dynamic", [[header[0], *header[4:7]], row], in_part=True)


def speeds():
    from rve.mpi import MPI  # isort: skip

    import dolfinx

    from rve.structure import DisplacementSolver, QuadratureMaterial, displacement_space, support

    rows, series = [["Task", "Result"]], [[0.032, 0, time] for time in np.logspace(-12, 2, 30)]
    case = dmn.Case({"1": TREAD.laws["1"], "2": dmn.Yeoh(C10=30, nu=0.45, prony=series, **WLF)})
    for name in ("spheres", "spheres-coupled"):
        given = dmn.load_network(name), case, np.logspace(-3, 6, 100)
        sweep = partial(dmn.dynamic_moduli, *given, temperatures=np.linspace(-50, 45, 20))
        task = f"100 frequencies at 20 temperatures, with 30 Prony terms and `{name}`"
        rows.append([task, f"{median_seconds(sweep, 5):.2f} s"])
    for cells in sized([(8, 6), (16, 12), (32, 24)], [(8, 6)]):
        mesh = dolfinx.mesh.create_rectangle(
            MPI.COMM_SELF, [np.zeros(2), np.array([2.0, 1.0])], cells
        )
        u = dolfinx.fem.Function(displacement_space(mesh))
        rubber = dmn.Composite(
            dmn.Network(2, ("1",), [0], [1.0], [], []), {"1": dmn.NeoHooke(E=3, nu=0.4995)}
        )
        supports = [support(u, 1, y, axis) for y in (0, 1) for axis in (0, 1)]
        solver = DisplacementSolver([QuadratureMaterial(rubber, u)], u, supports)
        counts = [len(solver.solve([0, 0, 0, -0.025 * step])) for step in range(1, 7)]
        task = f"A bonded block of {2 * np.prod(cells):,} triangles at ν = 0.4995, squeezed by 15 %"
        rows.append(
            [task, f"{', '.join(map(str, counts))} iterations; force {-solver.reaction(3):.3f}"]
        )
    record("rubber-speed", rows)


if __name__ == "__main__":
    for chosen in ARGUMENTS or sized([*SUBJECTS, "speeds"], ["aggregates-22", "speeds"]):
        speeds() if chosen == "speeds" else networks(chosen)

"""The UMAT inside CalculiX. Only `make test-calculix` runs these, as they first build CalculiX."""

import os
import re
import subprocess

import numpy as np
import pytest
from networks import CARBON, PLASTIC, family_with_axes, random_family, random_tensors
from numpy.testing import assert_allclose
from support import FAULTS, ROOT

from rve.mpi import MPI  # isort: skip

import dolfinx

import dmn
from rve.structure import DisplacementSolver, QuadratureMaterial, displacement_space, support

pytestmark = [pytest.mark.calculix, pytest.mark.filterwarnings("ignore:the (network|strain)")]

SMALL, FINITE = dmn.Case(PLASTIC), dmn.Case(PLASTIC, [{"F11": 1.01}])
MATERIALS = {
    name: (dmn.load_network(network), case)
    for name, network, case in (
        ("DMN", "spheres", SMALL),
        ("COUPLED", "spheres-coupled", SMALL),
        ("LARGE", "spheres", FINITE),
        ("LARGE_COUPLED", "spheres-coupled", FINITE),
        ("FLAT", "inclusions-coupled", SMALL),
    )
}
FIBRES = dmn.Microstructure(
    np.arange(1, 81), fraction=np.linspace(0.1, 0.4, 80), orientation=random_tensors(0, 80)
)
MATERIALS["FAMILY"] = random_family(0, leaves=12), SMALL, FIBRES
HEATED = dmn.Case({"1": CARBON, "2": dmn.Elastic(E=30, nu=0.38, alpha=8e-5, conductivity=0.3)})
MATERIALS["ELASTIC"] = family_with_axes(0), HEATED, FIBRES
BRITTLE = dmn.Elastic(E=100.0, nu=0.3, failure={"tension": 0.5, "fracture_energy": 15.0})
MATERIALS["BRITTLE"] = dmn.load_network("spheres"), dmn.Case({"1": PLASTIC["1"], "2": BRITTLE})
SIDES, COUNTS = np.array([4000.0, 1000.0, 500.0]), (10, 4, 2)
"""The bar is large, as CalculiX takes any force below 1e-6 for zero."""
LENGTH = SIDES[0]
CORNERS = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]]


@pytest.fixture(scope="module")
def calculix(tmp_path_factory):
    """Runs a deck on two threads, and returns what was printed and the .dat file."""
    folder = tmp_path_factory.mktemp("calculix")
    sizes = dmn.export_materials(MATERIALS, folder / "umat.f")
    script = ROOT / "examples" / "tutorial" / "link_calculix.sh"
    subprocess.run(["bash", script, "umat.f", "ccx"], cwd=folder, check=True)

    def run(deck, stops=False):
        name = re.search(r"NAME=ABAQUS(?:NL)?_?(\w+)", deck)[1]
        (folder / "job.inp").write_text(re.sub(r"DEPVAR\n\d+", f"DEPVAR\n{sizes[name]}", deck))
        threads = os.environ | {"OMP_NUM_THREADS": "2"}
        done = subprocess.run(["./ccx", "job"], cwd=folder, env=threads, capture_output=True)
        assert bool(done.returncode) == stops, done.stdout[-2000:]
        return done.stdout.decode(), (folder / "job.dat").read_text()

    return run


def forces(results):
    return np.array(re.findall(r"total force.*\n\s*(\S+)", results), dtype=float)


def notched(box):
    """An eighth of a bar, which narrows to 0.6 of its width at x = 0."""
    return box * (1 - np.outer(0.4 * np.exp(-((box[:, 0] / SIDES[1]) ** 2)), [0, 1, 0]))


def deck_of(name, nodes, elements, supports, pulls, finite=False, element="C3D8"):
    """`supports` are sets of nodes with their direction; the last is pulled."""
    lines = [
        "*NODE",
        *(f"{k}, {x:.13g}, {y:.13g}, {z:.13g}" for k, (x, y, z) in enumerate(nodes, 1)),
    ]
    lines += [f"*ELEMENT, TYPE={element}, ELSET=BAR"]
    lines += [
        ", ".join(map(str, (k, *corners))) for k, corners in enumerate(np.add(elements, 1), 1)
    ]
    for k, (held, _) in enumerate(supports):
        lines += [f"*NSET, NSET=HELD{k}", *map(str, np.flatnonzero(held) + 1)]
    lines += [
        f"*MATERIAL, NAME=ABAQUS_{name}",
        "*USER MATERIAL, CONSTANTS=1",
        "0.0",
        "*DEPVAR",
        "1",
    ]
    lines += [f"*SOLID SECTION, ELSET=BAR, MATERIAL=ABAQUS_{name}", "*BOUNDARY"]
    lines += [f"HELD{k}, {axis}, {axis}" for k, (_, axis) in enumerate(supports[:-1])]
    pulled = f"HELD{len(supports) - 1}"
    for pull in pulls:
        lines += ["*STEP" + ", NLGEOM" * finite, "*CONTROLS, PARAMETERS=FIELD"]
        lines += [
            "1e-7, 1e-5, , , 1e-7, , 1e-12, 1e-12",
            "*CONTROLS, PARAMETERS=TIME INCREMENTATION",
        ]
        lines += ["20, 20, 20, 20, 20, 20, , 5, ,", "*STATIC, DIRECT", "1.0, 1.0", "*BOUNDARY"]
        lines += [f"{pulled}, 1, 1, {pull:.13g}", f"*NODE PRINT, NSET={pulled}, TOTALS=ONLY", "RF"]
        lines += ["*END STEP"]
    return "\n".join(lines) + "\n"


def bar_deck(name, pulls, counts=COUNTS):
    index = np.arange(np.prod(np.add(counts, 1))).reshape(np.add(counts, 1))
    box = np.argwhere(index >= 0) / counts * SIDES
    elements = [index[*np.add(first, CORNERS).T] for first in np.ndindex(counts)]
    supports = [(box[:, axis] == 0, axis + 1) for axis in range(3)] + [(box[:, 0] == LENGTH, 1)]
    return deck_of(name, notched(box), elements, supports, pulls, "LARGE" in name)


def dolfinx_forces(name, pulls):
    (network, case, *table), kind = MATERIALS[name], dolfinx.mesh.CellType.hexahedron
    mesh = dolfinx.mesh.create_box(MPI.COMM_SELF, [0 * SIDES, SIDES], COUNTS, kind)
    mesh.geometry.x[:] = notched(mesh.geometry.x)
    u = dolfinx.fem.Function(displacement_space(mesh, 1))
    # The deck has its elements in another order.
    places = np.unravel_index(mesh.topology.original_cell_index, COUNTS[::-1])[::-1]
    fibres = table[0].take(np.ravel_multi_index(places, COUNTS)).values if table else None
    composite = dmn.Composite(network, case.laws, finite=case.finite)
    material = QuadratureMaterial(
        composite, u, microstructure=fibres and dmn.Microstructure(**fibres)
    )
    supports = [*(support(u, axis, 0.0, axis) for axis in range(3)), support(u, 0, LENGTH, 0)]
    solver = DisplacementSolver([material], u, supports)
    return [solver.solve([0, 0, 0, pull], 1e-7) and solver.reaction(3) for pull in pulls]


@pytest.mark.parametrize("name", ["DMN", "COUPLED", "LARGE", "LARGE_COUPLED", "FAMILY"])
def test_a_notched_bar_matches_dolfinx_and_converges_quadratically(calculix, name):
    pulls = np.cumsum([2.0] * 6 + [-1.0] * 6)
    if "LARGE" in name:
        pulls = np.cumsum([2.0] * 3 + [5.0] * 3 + [40.0] * 5 + [-3.0] * 6)
    printed, results = calculix(bar_deck(name, pulls))
    assert "up to 2 cpu(s) for the stress calculation" in printed
    found = forces(results)
    assert_allclose(found, dolfinx_forces(name, pulls), rtol=0, atol=2e-5 * found.max())
    elastic = found[0] / pulls[0]
    assert found.max() < 0.6 * elastic * pulls.max() and found[-1] < 0.5 * found.max()
    for step in printed.split("increment 1 attempt")[1:]:
        found = re.findall(
            r"average force= *(\S+)\s+(?:time.*\s+)?largest residual force= *(\S+)", step
        )
        residuals = [float(residual) / float(average) for average, residual in found]
        assert 2 <= len(residuals) <= 7
        assert residuals[-1] <= 10 * residuals[-2] ** 2 + 1e-8


@pytest.mark.parametrize(
    ("name", "element", "tolerance"), [("DMN", "C3D8", 3e-7), ("FLAT", "CPE4", 1e-6)]
)
def test_one_element_in_tension_matches_predict(calculix, name, element, tolerance):
    """A coupled network is solved to six digits, by `predict` too."""
    nodes, pulls = np.array(CORNERS[: int(element[-1])], float), [0.002, 0.005, 0.01, 0.009, 0.008]
    # Nothing hinders shear.
    x, y, z = nodes.T == 0
    supports = [(x, 1), (x & y & z, 2), *[(x & z, 3)] * (element == "C3D8"), (~x, 1)]
    # As with SIDES: on a unit cube, CalculiX would stop an iteration early.
    size, area = 1000.0, 1e6 if element == "C3D8" else 1e3
    moves = np.multiply(size, pulls)
    deck = deck_of(name, size * nodes, [range(len(nodes))], supports, moves, False, element)
    _, results = calculix(deck)
    curve = dmn.predict(MATERIALS[name][0], dmn.Case(PLASTIC, [{"e11": pull} for pull in pulls]))
    assert_allclose(forces(results) / area, curve["s11"][1:], rtol=0, atol=tolerance)


@pytest.mark.parametrize("name", ["DMN", "LARGE_COUPLED"])
def test_an_initial_stress_is_kept(calculix, name):
    deck = (FAULTS / "prestress.inp").read_text().replace("ABAQUSDMN", f"ABAQUS{name}")
    assert forces(calculix(deck)[1]) == pytest.approx([0.05], rel=1e-4)


@pytest.mark.parametrize("change", [("ABAQUS_", "ABAQUSNL_"), (", NLGEOM", "")])
def test_finite_strain_stops_where_calculix_means_another_strain(calculix, change):
    deck = bar_deck("LARGE", [10, 20], (1, 1, 1)).replace(*change)
    assert "needs NLGEOM" in calculix(deck, stops=True)[0]


@pytest.mark.parametrize("count", [3, 7, 11])
def test_a_softening_bar_dissipates_its_fracture_energy_on_any_mesh(calculix, count):
    """The middle element is 5 % narrower, and all are cubes."""
    size = 3000 / count
    index = np.arange(4 * (count + 1)).reshape(count + 1, 2, 2)
    box = np.argwhere(index >= 0) * size
    nodes = box * np.where(np.abs(box[:, :1] - 1500) < 0.6 * size, [1, 0.95, 1], 1)
    elements = [index[*np.add((first, 0, 0), CORNERS).T] for first in range(count)]
    supports = [(box[:, axis] == 0, axis + 1) for axis in range(3)] + [(box[:, 0] > 2999, 1)]
    pulls = np.append(np.linspace(11, 18, 57), np.linspace(18, 75, 58)[1:])
    deck = deck_of("BRITTLE", nodes, elements, supports, pulls)
    assert "its fourth constant" in calculix(deck, stops=True)[0]
    deck = deck.replace("CONSTANTS=1\n0.0", f"CONSTANTS=4\n0, 0, 0, {size:.10g}")
    deck = deck.replace(
        "1e-7, 1e-5, , , 1e-7, , 1e-12, 1e-12", f"1e-4, 1e-2, , {0.1 * size**2:.6g}"
    )
    stress = np.append(0, forces(calculix(deck)[1])) / (0.95 * size**2)
    assert abs(stress[-1]) < 1e-4
    work = np.diff(pulls, prepend=0) @ (stress[1:] + stress[:-1]) / 2
    assert work == pytest.approx(15, 0.02)


def linear_forces(calculix, folder, cards):
    """Those of the notched bar with these cards, after a pull and then after some heating."""
    deck = bar_deck("ELASTIC", [2.0])
    deck = deck.replace("*NODE\n", "*NODE, NSET=ALL\n").replace(
        "*BOUNDARY\nHELD0", "*INITIAL CONDITIONS, TYPE=TEMPERATURE\nALL, 0\n*BOUNDARY\nHELD0"
    )
    step = deck[deck.index("*STEP") :]
    deck += step.replace("*END STEP", "*TEMPERATURE\nALL, 30\n*END STEP")
    if cards:
        dmn.export_cards(cards, folder / "cards.inp", calculix=True)
        deck = re.sub(
            r"\*MATERIAL.*?\*SOLID SECTION[^\n]*", "** NAME=ABAQUS_ELASTIC\n@", deck, flags=re.S
        )
        section = "*SOLID SECTION, ELSET=BAR, MATERIAL=ONE" * ("one" in cards)
        deck = deck.replace("@", (folder / "cards.inp").read_text() + section)
    return forces(calculix(deck)[1])


@pytest.mark.filterwarnings("ignore:the family")
def test_binned_cards_give_the_forces_of_the_umat(calculix, tmp_path):
    expected = linear_forces(calculix, tmp_path, None)
    found = linear_forces(calculix, tmp_path, {"part": MATERIALS["ELASTIC"]})
    assert abs(expected[1] - expected[0]) > expected[0]
    assert_allclose(found, expected, rtol=0.003)


def test_one_anisotropic_card_gives_the_forces_of_the_same_material_in_turned_axes(
    calculix, tmp_path
):
    family, case, _ = MATERIALS["ELASTIC"]
    fibres = {"fraction": 0.2, "orientation": random_tensors(0, 5)[4]}
    table = dmn.Microstructure(np.arange(1, 81), **fibres)
    cards = {"one": (family.select(**fibres), case)}, {"part": (family, case, table)}
    assert_allclose(*(linear_forces(calculix, tmp_path, one) for one in cards), rtol=1e-5)

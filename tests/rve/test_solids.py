"""Cells in 3D, and with more than two phases."""

from dataclasses import replace

import gmsh
import meshio
import numpy as np
import pytest
from cells import grid_cell, image
from networks import PLASTIC, RUBBER, random_stiffness
from numpy.testing import assert_allclose
from PIL import Image
from support import public_data, refusal, run, run_json

import dmn
import rve
from dmn.base.physics import mechanics
from rve.campaigns.design.designs import design
from rve.cells.meshes.elements import ELEMENTS
from rve.cells.morphologies.meshing import gmsh_model
from rve.cells.morphologies.spheres import _cut_cube, _pair_faces, mesh_spheres
from rve.dns.fem import discretization

C = random_stiffness(0, 2, dim=3)
ANISOTROPIC = dmn.Case({"1": dmn.Elastic(stiffness=C[0]), "2": dmn.Elastic(stiffness=C[1])})
ISOTROPIC = dmn.Case({"1": dmn.Elastic(E=10, nu=0.2), "2": dmn.Elastic(E=1, nu=0.35)})
VOXELS = np.random.default_rng(0).integers(0, 2, (4, 5, 6))


def stiffness(cell, case=ANISOTROPIC, degree=None):
    return rve.homogenize(cell, case, degree).stiffness


def oblique_laminate(normal, n=4):
    """Tetrahedra around each voxel's diagonal have faces on the planes x_i − x_j = constant."""
    grid = image(np.arange(n**3).reshape(n, n, n) % 2)
    around = [[0, 1, 2, 6], [0, 2, 3, 6], [0, 3, 7, 6], [0, 7, 4, 6], [0, 4, 5, 6], [0, 5, 1, 6]]
    elements = grid.elements[:, around].reshape(-1, 4)
    height = grid.points[elements].mean(axis=1) @ normal % n
    return rve.Cell(grid.points, elements, "tetra", (height > 1).astype(int), ("1", "2"))


def laminate(normal):
    return dmn.Network(3, ("1", "2"), [0, 1], [1, 3], [[0, 1]], [normal])


@pytest.mark.parametrize("normal", [(0, 0, 1), (1, -1, 0), (0, 1, -1), (-1, 0, 1)])
def test_oblique_layers_match_the_exact_laminate(normal):
    N = mechanics(3).jump_operator(np.array(normal) / np.linalg.norm(normal))
    coupling = (C[0] - C[1]) @ N
    relief = coupling @ np.linalg.solve(N.T @ (0.75 * C[0] + 0.25 * C[1]) @ N, coupling.T)
    exact = 0.25 * C[0] + 0.75 * C[1] - 0.25 * 0.75 * relief
    assert_allclose(stiffness(oblique_laminate(normal)), exact, atol=1e-10)
    assert_allclose(dmn.homogenize(laminate(normal), ANISOTROPIC).stiffness, exact, atol=1e-10)


@pytest.mark.parametrize(
    ("laws", "segments"),
    [
        (PLASTIC, [{"steps": 4, "e11": 0.01}, {"steps": 3, "e23": 0.004, "s11": 0.0}]),
        (RUBBER, [{"steps": 5, "F11": 1.5, "F23": 0.2}]),
    ],
)
def test_oblique_layers_match_the_nonlinear_laminate(laws, segments):
    case = dmn.Case(laws, segments)
    curve = rve.simulate(oblique_laminate((1, -1, 0)), case)
    error = dmn.compare(curve, dmn.predict(laminate((1, -1, 0)), case))
    assert max(error.max_error, error.strain_error) < 1e-6


@pytest.mark.parametrize("axis", range(3))
def test_an_extruded_cell_gives_plane_strain_along_each_axis(axis):
    flat = grid_cell(VOXELS[0], triangles=False)
    solid = rve.extrude(flat, 0.3)
    solid = replace(solid, points=np.roll(solid.points, axis + 1, axis=1))
    plane = [(axis + 1) % 3, (axis + 2) % 3, 3 + axis]
    result = stiffness(solid, ISOTROPIC, 1)[np.ix_(plane, plane)]
    assert_allclose(result, stiffness(flat, ISOTROPIC, 1), atol=1e-11)


def test_extruded_triangles_come_close_to_plane_strain():
    flat = rve.generate("inclusions", count=2, size=0.08)
    result = stiffness(rve.extrude(flat, 0.08), ISOTROPIC)[np.ix_([0, 1, 5], [0, 1, 5])]
    assert_allclose(result, stiffness(flat, ISOTROPIC), atol=1e-3)


@pytest.mark.parametrize("layers", [(), (2,)])
def test_plastic_voxels_do_not_lock(layers):
    """A perfectly plastic matrix flows diagonally past a square, at its own limit stress."""
    pixels = np.pad(np.zeros((2, 2), int), 4, constant_values=1)
    laws = PLASTIC | {"2": dmn.J2(E=100, nu=0.3, hardening=[[0, 0.1]])}
    load = {"steps": 10, "e11": 0.05} | ({"e33": 0.0} if layers else {})
    curve = rve.simulate(image(np.broadcast_to(pixels, (*layers, 10, 10))), dmn.Case(laws, [load]))
    assert curve["s11"][-1] == pytest.approx(0.2 / np.sqrt(3), rel=0.03)
    assert curve["s11"][-1] - curve["s11"][5] < 0.005 * curve["s11"][-1]


def test_the_dilatation_of_a_voxel_is_uniform():
    mesh = discretization.Discretization(image(VOXELS), mechanics(3), 1, averaged=(True, True))
    strain = mesh.strain(np.random.default_rng(0).normal(size=mesh.size))
    dilatation = strain[:, :3].sum(axis=1).reshape(VOXELS.size, -1)
    assert np.ptp(dilatation, axis=1).max() < 1e-12 * np.abs(dilatation).max()
    assert_allclose(mesh.weights @ strain, 0, atol=1e-12)


def test_a_sphere_on_a_corner_is_as_stiff_as_one_in_the_middle():
    middle, corner = (mesh_spheres(np.full((1, 3), at), np.array([0.3]), 0.14) for at in (0.5, 0))
    assert corner.fractions["1"] == pytest.approx(middle.fractions["1"], abs=0.002)
    expected = stiffness(middle, ISOTROPIC)
    assert_allclose(stiffness(corner, ISOTROPIC), expected, atol=0.003 * expected.max())

    ball = (np.sum((np.indices((8, 8, 8)) - 3.5) ** 2, axis=0) > 9).astype(int)
    assert_allclose(
        stiffness(image(np.roll(ball, 4, (0, 1, 2)))), stiffness(image(ball)), atol=1e-9
    )


def test_the_square_array_of_perrins_mckenzie_and_mcphedran():
    cell = rve.generate("fibres", count=1, fraction=0.4)
    case = dmn.Case({"1": dmn.Elastic(E=26, nu=0.3), "2": dmn.Elastic(E=2.6, nu=0.3)})
    assert_allclose(np.diag(stiffness(cell, case))[3:5] / 2, 1.9806, rtol=1e-3)


def test_someone_elses_fibre_cell():
    cell = rve.load_cell(public_data("unitcell-fibre-3d.msh"))
    case = dmn.Case({"fiber": dmn.Elastic(E=26, nu=0.3), "matrix": dmn.Elastic(E=2.6, nu=0.3)})
    f, result = cell.fractions["1"], stiffness(cell, case)
    # Its fibre runs along x. With equal Poisson's ratios the rule of mixtures is exact.
    assert 1 / np.linalg.inv(result)[0, 0] == pytest.approx(26 * f + 2.6 * (1 - f), rel=1e-3)
    rayleigh = 1 + 2 * f / (11 / 9 - f - 0.305827 * 9 / 11 * f**4)
    assert_allclose(np.diag(result)[4:] / 2, rayleigh, rtol=0.015)


@pytest.mark.parametrize("laws", [ISOTROPIC.laws, PLASTIC])
def test_multigrid_gives_what_factorising_gives(monkeypatch, laws):
    cell, case = image(np.kron(VOXELS, np.ones((2, 2, 2), int))), dmn.Case(laws, [{"e11": 0.002}])

    def solve():
        linear, curve = (
            function(cell, case, solver="fem") for function in (rve.homogenize, rve.simulate)
        )
        return linear.stiffness, curve.stress

    direct = solve()
    monkeypatch.setitem(discretization.DIRECT_LIMITS, (3, False), 0)
    monkeypatch.setitem(discretization.DIRECT_LIMITS, (3, True), 0)
    monkeypatch.delattr(discretization, "Cholesky")
    for result, expected in zip(solve(), direct, strict=True):
        assert_allclose(result, expected, atol=1e-6 * np.abs(expected).max())


@pytest.mark.parametrize("dim", [2, 3])
def test_thermal_expansion_obeys_levins_relation(dim):
    laws = {"1": dmn.Elastic(E=10, nu=0.2, alpha=1e-5), "2": dmn.Elastic(E=1, nu=0.35, alpha=6e-5)}
    case, one = (
        dmn.Case(laws, [{"temperature": 10}], plane_stress=dim == 2),
        mechanics(dim).identity,
    )
    cell = image(VOXELS if dim == 3 else VOXELS[0])
    result = rve.homogenize(cell, case)
    D1, D2 = np.linalg.inv(case.mixture(cell.labels, {}, dim).stiffness)
    misfit = np.linalg.solve(D1 - D2, (1e-5 - 6e-5) * one)
    levin = 6e-5 * one + (np.linalg.inv(result.stiffness) - D2) @ misfit
    assert_allclose(result.expansion, levin, atol=1e-15)
    assert_allclose(
        rve.simulate(cell, case).strain[1] * mechanics(dim).scale, 10 * levin, atol=1e-12
    )


def test_the_training_design_is_orthotropic():
    D = np.linalg.inv(design("paper", ("1", "2", "3"), 40, 0, dim=3))
    E = 1 / np.einsum("spii->spi", D)[..., :3]
    assert_allclose(E[:, 0].prod(axis=1), 1)
    assert np.ptp(np.log10(E[:, 1:].prod(axis=2)) / 3, axis=0) == pytest.approx([4, 4], abs=0.2)
    assert np.ptp(np.log10(E), axis=2).max() > 1.5
    assert not D[..., :3, 3:].any()


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("morphology", "options", "fractions"),
    [
        ("inclusions", {"dim": 3}, [0.2, 0.8]),
        ("spheres", {"count": 8, "fraction": 0.35}, [0.35, 0.65]),
        ("fibres", {}, [0.4, 0.6]),
        ("porous", {}, [0.71, 0.29]),
        ("porous", {"dim": 3, "size": 0.2}, [0.8, 0.2]),
        ("layered", {"dim": 3}, [0.64, 0.36]),
        ("coated", {}, [0.2, 1 - 0.2 * 1.3**2, 0.2 * (1.3**2 - 1)]),
        ("coated", {"dim": 3}, [0.1, 1 - 0.1 * 1.3**3, 0.1 * (1.3**3 - 1)]),
    ],
)
def test_generated_cells_have_their_fractions(morphology, options, fractions, seed):
    cell = rve.generate(morphology, seed=seed, **options)
    assert list(cell.fractions.values()) == pytest.approx(fractions, abs=0.002)
    # Its faces pair in their mid-edge nodes too, or this would fail.
    mesh = discretization.Discretization(cell, mechanics(cell.dim), 2)
    assert mesh.weights.sum() == pytest.approx(1 - cell.fractions.get("void", 0))


def test_spinodal_voxels_stay_voxels_in_their_file(tmp_path):
    run("rve", "mesh", "spinodal", "--dim", 3, "--size", 0.1, "-o", tmp_path / "a.msh")
    info = run_json("rve", "info", tmp_path / "a.msh", "--plot", tmp_path / "a.png")
    assert (info["dim"], info["elements"], info["fractions"]["1"]) == (3, 1000, pytest.approx(0.5))
    assert rve.load_cell(tmp_path / "a.msh").default_degree == 1
    assert "are 3D" in refusal("rve", "mesh", "fibres", "--dim", 2, "-o", tmp_path / "b.msh")


@pytest.mark.parametrize(("dim", "options"), [(2, {"size": 0.1}), (3, {"size": 0.15})])
def test_three_phases_from_samples_to_a_prediction(dim, options):
    cell = rve.generate("coated", count=1, **options)
    cell = cell if dim == 2 else rve.extrude(cell, 0.15)
    network = dmn.train(rve.sample(cell, 24), 24)
    assert network.fractions == pytest.approx(cell.fractions, abs=0.02)
    case = dmn.Case(
        {**ISOTROPIC.laws, "3": dmn.Elastic(E=3, nu=0.3)}, [{"e11": 0.01, "e12": 0.005}]
    )
    assert dmn.compare(rve.simulate(cell, case), dmn.predict(network, case)).max_error < 0.03


def test_stacks_and_arrays_are_laid_out_as_seen(tmp_path):
    frames = [Image.fromarray(layer) for layer in VOXELS.astype(np.uint8)]
    frames[0].save(tmp_path / "a.tif", save_all=True, append_images=frames[1:])
    np.save(tmp_path / "a.npy", VOXELS)
    np.kron(VOXELS, np.ones((2, 2, 2))).astype(np.uint8).tofile(tmp_path / "a.raw")
    for cell, side in [
        (rve.load_cell(tmp_path / "a.tif"), 1),
        (rve.load_cell(tmp_path / "a.npy"), 1),
        (rve.load_cell(tmp_path / "a.raw", shape="8,10,12", coarsen=2), 2),
    ]:
        x, y, z = (cell.points[cell.elements].mean(axis=1) // side).astype(int).T
        assert np.array_equal(cell.element_phase, VOXELS[z, 4 - y, x])


def second_order(cell, kind, count):
    places, linear = ELEMENTS[kind].reference_nodes[:count], cell.element.reference_nodes
    shapes = np.prod(1 - np.abs(places[:, None] - linear), axis=2)
    if cell.element.simplex:
        shapes = np.column_stack([1 - places.sum(axis=1), places])
    nodes = (shapes @ cell.points[cell.elements]).reshape(-1, 3)
    points, elements = np.unique(nodes, axis=0, return_inverse=True)
    return points, elements.reshape(-1, count)


@pytest.mark.parametrize("suffix", [".msh", ".vtu", ".inp"])
@pytest.mark.parametrize(
    ("kind", "count"),
    [("tetra", 4), ("tetra10", 10), ("hexahedron", 8), ("hexahedron20", 20), ("hexahedron27", 27)],
)
def test_users_meshes(tmp_path, kind, count, suffix):
    original = oblique_laminate((1, -1, 0)) if "tetra" in kind else image(VOXELS)
    points, elements = second_order(original, kind.replace("20", "27"), count)
    path, tags = tmp_path / f"cell{suffix}", original.element_phase + 1
    if suffix == ".inp":
        # Abaqus has no 27 nodes, and numbers the others as VTK does.
        lines = ["*Node", *(f"{i + 1}, {x}, {y}, {z}" for i, (x, y, z) in enumerate(points))]
        for tag in (1, 2):
            lines.append(f"*Element, type=C3D{min(count, 20)}, elset={tag}")
            rows = np.column_stack([np.arange(len(tags)), elements[:, :20]])[tags == tag] + 1
            lines += [", ".join(map(str, row)) for row in rows]
        path.write_text("\n".join(lines))
    else:
        data = {"gmsh:physical": [tags], "gmsh:geometrical": [tags]}
        mesh = meshio.Mesh(points, [(kind, elements)], cell_data=data)
        mesh.write(path, "gmsh22" if suffix == ".msh" else None)
    assert_allclose(
        stiffness(rve.load_cell(path), degree=1), stiffness(original, degree=1), atol=1e-9
    )


def test_curved_tetrahedra_in_gmshs_own_node_order(tmp_path):
    with gmsh_model(MeshSizeMax=0.2, ElementOrder=2, MeshSizeFromCurvature=16) as model:
        for volume, shell in _cut_cube(model.occ, [(np.full(3, 0.5), 0)], [0.3]).items():
            model.addPhysicalGroup(3, [volume], shell + 1)
        _pair_faces(model)
        model.mesh.generate(3)
        gmsh.write(str(tmp_path / "cell.msh"))
    cell = rve.load_cell(tmp_path / "cell.msh")
    assert cell.fractions["1"] == pytest.approx(4 / 3 * np.pi * 0.3**3, rel=0.005)
    equal = dmn.Case(dict.fromkeys("12", ANISOTROPIC.laws["1"]))
    assert_allclose(stiffness(cell, equal), C[0], atol=1e-10)


def test_broken_solids_are_refused_with_their_cause():
    cell = image(VOXELS)
    moved = cell.points + (cell.points == 2).all(axis=1)[:, None] * [1.5, 0, 0]
    with pytest.raises(dmn.InputError, match="inverted"):
        replace(cell, points=moved)
    points, elements = second_order(cell, "hexahedron27", 27)
    points, elements[37, 9] = np.vstack([points, points[elements[37, 9]] + 0.01]), len(points)
    with pytest.raises(dmn.InputError, match="not the node between"):
        replace(cell, points=points, elements=elements, element_type="hexahedron27")

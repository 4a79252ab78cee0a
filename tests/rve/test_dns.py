from dataclasses import replace

import meshio
import numpy as np
import pytest
from cells import grid_cell, hexagonal_cell
from networks import PLASTIC, RUBBER, paper_laminate, random_stiffness
from numpy.linalg import eigvalsh, inv
from numpy.testing import assert_allclose
from support import ROOT, public_data

import dmn
import rve

C = random_stiffness(0, 2)
ANISOTROPIC = dmn.Case({"1": dmn.Elastic(stiffness=C[0]), "2": dmn.Elastic(stiffness=C[1])})
LAYERS = np.repeat([[0], [1], [1], [1]], 3, axis=1)
PATTERN = np.random.default_rng(0).integers(0, 2, (6, 6))
LAMINATE = dmn.Network(2, ("1", "2"), [0, 1], [1, 3], [[0, 1]], [[0, 1]])


def stiffness(cell, case=ANISOTROPIC, degree=None):
    return rve.homogenize(cell, case, degree).stiffness


def engineering(matrix):
    return [matrix[0, 0], matrix[1, 1], matrix[0, 1], matrix[2, 2] / 2]


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("triangles", [True, False])
def test_flat_layers_match_the_papers_laminate(degree, triangles):
    result = stiffness(grid_cell(LAYERS, triangles), degree=degree)
    assert_allclose(inv(result), paper_laminate(*inv(C), 0.25), atol=1e-12)


@pytest.mark.parametrize(
    ("laws", "segments"),
    [
        (PLASTIC, [{"steps": 6, "e11": 0.01}, {"steps": 4, "e12": 0.005}, {"steps": 4, "s11": 0}]),
        (PLASTIC, [{"steps": 5, "s22": 0.2, "s12": 0.05}, {"e11": 0.0}, {}]),
        (RUBBER, [{"steps": 10, "F11": 2.0}, {"steps": 3, "F12": 0.3}]),
        (dmn.Case.load(ROOT / "examples/cases/own_law.toml").laws, [{"steps": 4, "e11": 0.01}]),
        (RUBBER, [{"steps": 5, "P22": 100.0, "P12": 50.0}]),
        (
            {
                "1": dmn.Elastic(E=5, nu=0.2, alpha=1e-5),
                "2": dmn.Maxwell(E=1, nu=0.3, prony=[[0.5, 0.1, 1]], alpha=5e-5),
            },
            [{"steps": 4, "temperature": 80, "time": 2}, {"steps": 3, "e12": 0.01}],
        ),
    ],
)
def test_flat_layers_match_the_nonlinear_laminate(laws, segments):
    case = dmn.Case(laws, segments)
    error = dmn.compare(rve.simulate(grid_cell(LAYERS), case), dmn.predict(LAMINATE, case))
    assert max(error.max_error, error.strain_error) < 1e-6


def test_flat_layers_expand_like_the_laminate():
    laws = {"1": dmn.Elastic(E=5, nu=0.2, alpha=1e-5), "2": dmn.Elastic(E=1, nu=0.3, alpha=5e-5)}
    case = dmn.Case(laws, plane_stress=True)
    expansion = rve.homogenize(grid_cell(LAYERS), case).expansion
    assert_allclose(expansion, dmn.homogenize(LAMINATE, case).expansion, atol=1e-15)


def test_equal_phases_and_bounds():
    cell = rve.generate("inclusions", size=0.1, count=3)
    equal = dmn.Case(dict.fromkeys("12", ANISOTROPIC.laws["1"]))
    assert_allclose(stiffness(cell, equal), C[0], atol=1e-11)
    f, effective = list(cell.fractions.values()), stiffness(cell)
    assert eigvalsh(np.tensordot(f, C, 1) - effective).min() > 0
    assert eigvalsh(effective - inv(np.tensordot(f, inv(C), 1))).min() > 0


def test_shift_by_half_a_period_scale_origin_and_orientation_change_nothing():
    cell = grid_cell(PATTERN)
    expected = stiffness(cell)
    for same in (
        grid_cell(np.roll(PATTERN, 3, axis=(0, 1))),
        replace(cell, points=25e-9 * cell.points + [3e-6, -1e-7]),
        replace(cell, elements=cell.elements[:, ::-1]),
    ):
        assert_allclose(stiffness(same), expected, atol=1e-9)


def test_holes_count_in_the_average():
    holes = np.zeros((6, 6), dtype=bool)
    holes[np.ix_([0, 5], [0, 5])] = True
    solid = {"1": dmn.Elastic(E=1, nu=0.3)}
    meshed, unmeshed = grid_cell(holes.astype(int)), grid_cell(-holes.astype(int))
    assert unmeshed.fractions == pytest.approx({"1": 8 / 9, "void": 1 / 9})
    expected = stiffness(meshed, dmn.Case(solid | {"2": dmn.Void()}))
    assert_allclose(stiffness(unmeshed, dmn.Case(solid)), expected, atol=1e-7)


@pytest.mark.parametrize(("degree", "rate"), [(1, 2), (2, 4)])
def test_convergence_rate(degree, rate):
    """Layers on a smoothly warped grid of curved elements have a smooth solution."""
    values = [
        stiffness(
            grid_cell(np.kron([[0], [1]], np.ones((n, 2 * n), int)), False, 0.05), degree=degree
        )
        for n in (8, 16, 32)
    ]
    changes = np.linalg.norm(np.diff(values, axis=0), axis=(1, 2))
    assert np.log2(changes[0] / changes[1]) == pytest.approx(rate, abs=0.3)


@pytest.mark.parametrize(
    ("laws", "load"),
    [
        (PLASTIC | {"2": dmn.J2(E=100, nu=0.3, hardening=[[0, 0.1]])}, {"steps": 8, "e11": 0.02}),
        (RUBBER, {"steps": 2, "F11": 1.1}),
    ],
)
def test_the_default_does_not_lock_but_degree_one_does(laws, load):
    coarse, fine = (rve.generate("inclusions", count=1, size=size) for size in (0.05, 0.025))
    case = dmn.Case(laws, [load])
    reference = rve.simulate(fine, case)
    with pytest.warns(UserWarning, match="locks"):
        linear = rve.simulate(coarse, case, 1)
    assert dmn.compare(reference, rve.simulate(coarse, case)).max_error < 0.01
    assert dmn.compare(reference, linear).max_error > 0.02


def test_a_stress_beyond_the_limit_load_fails_with_the_converged_steps():
    law = dmn.J2(E=100, nu=0.3, hardening=[[0, 0.1]])
    case = dmn.Case({"1": law, "2": law}, [{"steps": 10, "s12": 0.1}])
    with pytest.raises(dmn.SolveError, match="step 6") as failure:
        rve.simulate(grid_cell(LAYERS), case)
    assert_allclose(failure.value.curve["s12"], 0.01 * np.arange(6), atol=1e-10)


def test_fields_hold_each_layers_response(tmp_path):
    cell, case = grid_cell(LAYERS), dmn.Case(PLASTIC, [{"steps": 2, "e22": 0.01}])
    rve.simulate(cell, case, fields=tmp_path / "fields.pvd")
    assert (tmp_path / "fields.pvd").read_text().count("<DataSet") == 3
    last = meshio.read(tmp_path / "fields-steps/0002.vtu")
    e22 = dmn.predict(LAMINATE, case, leaf_fields=True).leaves.strain[-1, :, 1]
    assert_allclose(last.cell_data["e22"][0], e22[cell.element_phase], rtol=1e-5)
    lift = last.point_data["displacement"][:, 1]
    expected = np.interp(cell.points[:, 1], [0, 0.25, 1], [0, e22[0] / 4, 0.01])
    assert_allclose(lift - lift[0], expected, atol=1e-8)


def test_ferrites_homogenization_tutorial():
    def lame(scale, first=1e10, shear=7e9):
        E = scale * shear * (3 * first + 2 * shear) / (first + shear)
        return dmn.Elastic(E=E, nu=first / (2 * (first + shear)))

    cell = rve.load_cell(public_data("ferrite-periodic-rve-coarse.msh"))
    result = stiffness(cell, dmn.Case({"matrix": lame(1), "19": lame(10)}), 1)
    assert_allclose(
        engineering(result), [4.30443e10, 4.30725e10, 1.43401e10, 1.16827e10], rtol=1e-5
    )


@pytest.mark.parametrize(("version", "binary"), [(2.2, 0), (2.2, 1), (4.1, 0), (4.1, 1)])
def test_bleyers_hexagonal_array_on_second_order_gmsh_files(tmp_path, version, binary):
    hexagonal_cell(tmp_path / "cell.msh", version, binary)
    cell = rve.load_cell(tmp_path / "cell.msh")
    assert cell.element_type == "triangle6"
    laws = {"matrix": dmn.Elastic(E=50e3, nu=0.2), "discs": dmn.Elastic(E=210e3, nu=0.3)}
    result = stiffness(cell, dmn.Case(laws))
    assert_allclose(engineering(result), [65551, 65562, 17441, 24062], rtol=0, atol=1e-3 * 65551)

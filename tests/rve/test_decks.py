"""Abaqus, LS-DYNA and Nastran decks."""

import gmsh
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import FAULTS, quietly

import dmn
import rve
from rve.cells.morphologies.meshing import gmsh_model

TWO = dmn.Case.load(FAULTS / "two.toml")
CROSSPLY = (FAULTS / "crossply.inp").read_text()
LAYERS = (FAULTS / "set-name-twice.inp").read_text()
BLOCK = """*Part, name=PART
*Node
1, 0, 0, 0
2, 1, 0, 0
3, 1, 1, 0
4, 0, 1, 0
5, 0, 0, 1
6, 1, 0, 1
7, 1, 1, 1
8, 0, 1, 1
*Element, type=C3D8R, elset=Set-1
1, 1, 2, 3, 4, 5, 6, 7, 8
*Orientation, name=O
1, 0, 0, 0, 1, 0
*Solid Section, elset=Set-1, material=M-PART, orientation=O
*End Part
"""


def load(folder, text, name="a.inp"):
    (folder / name).write_text(text)
    return rve.load_cell(folder / name)


def changed(text, old, new):
    assert old in text
    return text.replace(old, new)


@pytest.mark.parametrize(
    ("name", "fractions"),
    [
        ("assembly-node.inp", {"F": 1 / 9, "M": 8 / 9}),
        ("set-name-twice.inp", {"Set-1": 0.25, "Set-2": 0.75}),
        ("gmsh-surface-group.inp", {"stiff": 0.25, "soft": 0.75}),
        ("internal-sets.inp", {"poly1": 0.5, "poly2": 0.5}),
        ("distribution.inp", {"poly1": 0.5, "poly2": 0.5}),
        ("laminate.k", {"3000001": 0.25, "3000002": 0.75}),
    ],
)
def test_decks_that_are_easily_misread(name, fractions):
    assert quietly(rve.load_cell, FAULTS / name).fractions == pytest.approx(fractions)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("\n6, 0, 0.25", "\n6, , 2.5D-1"),
        ("\n2, 0.25, 0", "\n2,.25"),
        ("*Solid Section", "*SOLIDSECTION"),
        ("*Solid Section", "*Solid Sect"),
        ("*Element, type=CPE4", "*E LEMENT,\n  TYPE = cpe4r"),
        ("*Node", "*Node, nset=All, system=R"),
        ("*Node", "*System\n5., 5., 0.\n*Node"),
        ("5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16", "5, 6\n*Elset, elset=SET-2, gen\n7, 99"),
        ("*Assembly", "*Part, name=Point\n*Node\n1, 9, 9\n*End Part\n*Assembly"),
        ("*Assembly", BLOCK + "*Assembly"),
        (
            "*End Instance",
            "3., 4., 0.\n*End Instance\n*Node\n7, 0.3, 0.3\n*Element, type=MASS\n1, 7",
        ),
    ],
)
def test_the_same_deck_by_abaqus_rules(tmp_path, old, new):
    cell, expected = quietly(load, tmp_path, changed(LAYERS, old, new)), load(tmp_path, LAYERS)
    assert_allclose(cell.points - cell.lower, expected.points)
    assert (cell.fractions, cell.aliases) == (pytest.approx(expected.fractions), expected.aliases)


def test_sections_outside_the_part_name_their_instance(tmp_path):
    sections = "*Solid Section, elset=Cell-1.Set-1, material=stiff\n"
    sections += "*Elset, elset=Rest\ncell-1.set-2\n*Solid Section, elset=Rest, material=soft\n"
    bare = LAYERS[: LAYERS.index("*Solid")] + LAYERS[LAYERS.index("*End Part") :]
    cell = load(tmp_path, changed(bare, "*End Assembly", sections + "*End Assembly"))
    assert cell.fractions == pytest.approx({"Cell-1.Set-1": 0.25, "Rest": 0.75})
    assert cell.aliases == {"stiff": "Cell-1.Set-1", "soft": "Rest"}


def test_included_files(tmp_path):
    head, rest = LAYERS.split("*Node\n")
    nodes, rest = rest.split("*Element")
    (tmp_path / "mesh files").mkdir()
    (tmp_path / "mesh files/Nodes.txt").write_text(nodes)
    (tmp_path / "mesh files/all.inp").write_text(f"*Node, input=Nodes.txt\n*Element{rest}")
    cell = load(tmp_path, head + '*Include, input="mesh files\\all.inp"')
    assert cell.fingerprint() == load(tmp_path, LAYERS).fingerprint()
    with pytest.raises(dmn.InputError, match="includes itself"):
        load(tmp_path, "*Include, input=a.inp")
    (tmp_path / "mesh files/Nodes.txt").write_text(nodes.replace("3, 0.5", "3, O.5", 1))
    with pytest.raises(dmn.InputError, match=r"Nodes.txt, line 3: 'O.5' is not a number"):
        load(tmp_path, head + "*Include, input=mesh files/all.inp")


def test_instances_are_placed_merged_and_turn_their_axes(tmp_path):
    text = BLOCK.replace("PART", "A") + BLOCK.replace("PART", "B") + "*Assembly, name=All\n"
    for part, rows in [("A", ""), ("A", "1, 0, 0\n"), ("B", "2, -1, 0\n2, 0, 0, 2, 0, 1, 90\n")]:
        text += f"*Instance, name={part}{len(rows)}, part={part}\n{rows}*End Instance\n"
    with pytest.warns(UserWarning, match="merged 8 nodes"):
        cell = load(tmp_path, text)
    assert cell.fractions == pytest.approx({"A.Set-1": 2 / 3, "B.Set-1": 1 / 3})
    assert cell.aliases == {"M-A": "A.Set-1", "M-B": "B.Set-1"}
    assert_allclose(cell.axes[..., 0], [[1, 0, 0], [1, 0, 0], [0, 1, 0]])


@pytest.mark.parametrize(
    "definition",
    [
        "\n1, 0, 0, 0, 1, 0\n3, 90.",
        "\n5, 7, 5, 2, 6, 5, 5, 5, 5",
        ", system=Z RECTANGULAR\n0, 0, 1, 0, 1, 0",
        ", definition=nodes\n8, 4, 5",
        "\nD\n*Distribution, name=D, location=element\n,1,0,0,0,1,0\nPly90,0,1,0,-1,0,0",
        "\n1, 0, 0, 0, 1, 0\n3, D\n*Distribution, name=D\n5, 90\n6, 90\n7, 90\n8, 90",
    ],
)
def test_every_way_to_give_an_orientation(tmp_path, definition):
    text = changed(CROSSPLY, "=Across\n0., 1., 0., -1., 0., 0.\n3, 0.", f"=Across{definition}")
    assert_allclose(load(tmp_path, text).axes, load(tmp_path, CROSSPLY).axes, atol=1e-14)


def test_orientations_by_element(tmp_path):
    (tmp_path / "tg.ori").write_text(
        "** yarns\n, 1, 0, 0, 0, 1, 0\n2, 0, 0, 1, 0, 1, 0\n7, 0, 0, 2, 1, 0, 0"
    )
    axes = load(tmp_path, (FAULTS / "distribution.inp").read_text()).axes
    assert_allclose(axes[6], np.eye(3)[:, [2, 0, 1]])
    assert_allclose(np.delete(axes, 6, axis=0), [np.eye(3)] * 7)
    round_z = ", system=cylindrical\n.5, .5, 0, .5, .5, 1"
    cell = load(tmp_path, changed(CROSSPLY, "\n0., 1., 0., -1., 0., 0.", round_z))
    radial = (cell.centres(slice(4, 8)) - 0.5) * [8**0.5, 8**0.5, 0]
    assert_allclose(cell.axes[4:, :, 0], radial)
    assert_allclose(cell.axes[4:, :, 2], [[0, 0, 1]] * 4)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("*Node", "*Node, system=C", "SYSTEM=C is not supported"),
        ("*Node", "*Node, sys=S", "SYSTEM=S is not supported"),
        ("*End Part", "*N Map, nset=all, type=scale\n*End Part", "N MAP: is not supported"),
        ("name=Along", "name=Along, system=user", "SYSTEM must be"),
        ("orientation=Along", "orientation=Aside", "no orientation 'Aside'"),
        ("material=UD\n", "composite\n", "COMPOSITE is not supported"),
        ("0., 1., 0., -1., 0., 0.", "0, 1, 0, 0, 2, 0", "zero or parallel"),
        ("1, 1, 2, 5, 4, 10, 11, 14, 13", "1, 1, 2, 5", "element 1 must have 8 nodes"),
        ("\n2, 2, 3, 6", "\n1, 2, 3, 6", "two elements with the number 1"),
        ("Ply0\n1, 2, 3, 4", "Ply0, generate\n1, 99999999999", "GENERATE needs"),
        ("part=Cell", "part=Other", "no part 'Other'"),
    ],
)
def test_what_is_not_supported_is_never_skipped(tmp_path, old, new, cause):
    with pytest.raises(dmn.InputError, match=cause) as caught:
        load(tmp_path, changed(CROSSPLY, old, new))
    assert "damaged" not in str(caught.value)


def test_what_would_bear_load_in_abaqus_is_not_dropped_in_silence(tmp_path):
    rebar = "*Element, type=T2D2, elset=Bar\n99, 1, 5\n*Solid Section, elset=Bar, material=S\n"
    with pytest.warns(UserWarning, match="left out its elements"):
        load(tmp_path, changed(LAYERS, "*End Part", rebar + "*End Part"))
    with pytest.raises(dmn.InputError, match="thickness is 2"):
        load(tmp_path, changed(LAYERS, "soft\n,", "soft\n2.,"))


def test_plane_stress_elements_ask_the_case_to_choose():
    cell, laws = (
        rve.load_cell(FAULTS / "plane-stress.inp"),
        {"stiff": TWO.laws["1"], "soft": TWO.laws["2"]},
    )
    for solve in (rve.homogenize, rve.simulate):
        with pytest.warns(UserWarning, match="plane-stress elements"):
            solve(cell, dmn.Case(laws, [{"e11": 0.01}]))
        for plane_stress in (False, True):
            quietly(solve, cell, dmn.Case(laws, [{"e11": 0.01}], plane_stress))


@pytest.mark.parametrize(
    ("dim", "order", "recombined", "suffix"),
    [
        (*mesh, suffix)
        for *mesh, others in [
            (2, 1, [], ".key .mesh"),
            (2, 1, [1], ".key"),
            (3, 1, [], ".key .mesh"),
            (3, 2, [], ".key"),
            (3, 1, [1, 2], ".key .mesh"),
            (3, 1, [1], ""),
            (3, 2, [1, 2], ""),
        ]
        for suffix in f".inp .bdf .vtk .msh {others}".split()
    ],
)
def test_a_laminate_as_gmsh_writes_it(tmp_path, suffix, dim, order, recombined):
    """With one layer recombined, the shapes are mixed: in 3D, hexahedra and wedges."""
    with gmsh_model(ElementOrder=order, SecondOrderIncomplete=1, SaveElementTagType=2) as model:
        occ = model.occ
        layers = [occ.addRectangle(0, 0, 0, 1, 0.25), occ.addRectangle(0, 0.25, 0, 1, 0.75)]
        parts = occ.fragment([(2, layers[0])], [(2, layers[1])])[0]
        if dim == 3:
            swept = occ.extrude(parts, 0, 0, 1, [2], recombine=bool(recombined))
            parts = [entity for entity in swept if entity[0] == 3]
        occ.synchronize()
        for tag in layers:
            model.mesh.setTransfiniteSurface(tag)
        for _, tag in model.getEntities(1):
            model.mesh.setTransfiniteCurve(tag, 3)
        for tag in recombined:
            model.mesh.setRecombine(2, tag)
        for phase, (_, tag) in enumerate(parts, 1):
            model.addPhysicalGroup(dim, [tag], phase)
        model.mesh.generate(dim)
        for form in range(3 if suffix == ".bdf" else 1):
            gmsh.option.setNumber("Mesh.BdfFieldFormat", form)
            gmsh.write(str(tmp_path / f"{form}{suffix}"))
    for path in tmp_path.iterdir():
        cell = rve.load_cell(path)
        case = dmn.Case(dict(zip(cell.phases, TWO.laws.values(), strict=True)), plane_stress=False)
        stiffness = np.diag(rve.homogenize(cell, case).stiffness)
        assert stiffness[:2] == pytest.approx(
            [236.067, 165.924], rel=1e-3 if cell.contacts else 1e-5
        )


def brick_nodes():
    return enumerate(
        [(x, y, z) for z in (0, 0.25, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))], 1
    )


@pytest.mark.parametrize(("sign", "whole", "real"), [("", 8, 16), (" %", 10, 16), ("+", 20, 20)])
def test_ls_dynas_columns_titles_includes_and_axes(tmp_path, sign, whole, real):
    def row(*entries):
        return "".join(
            f"{e:{real}.9E}" if isinstance(e, float) else f"{e:{whole}}" for e in entries
        )

    nodes = [row(number, *(-1.0 - x for x in place)) for number, place in brick_nodes()]
    (tmp_path / "nodes.k").write_text("\n".join([f"*NODE{sign}", "$ nid", *nodes, "*END"]))
    lines = ["*KEYWORD", "*INCLUDE", "nodes.k", "*PART", "Glass fibre", f"{7:10}{1:10}{1:10}"]
    lines += [f"*ELEMENT_SOLID{sign}", row(1, 7, *range(1, 9)), f"*ELEMENT_SOLID_ORTHO{sign}"]
    lines += [row(2, 8), row(*range(5, 13)), row(0.0, 1.0, 0.0), row(0.0, 0.0, 1.0), "*END"]
    cell = quietly(load, tmp_path, "\n".join(lines), "a.k")
    assert (cell.fractions, cell.aliases) == (
        pytest.approx({"7": 0.25, "8": 0.75}),
        {"Glass fibre": "7"},
    )
    assert_allclose(cell.axes, [np.eye(3), np.eye(3)[:, [1, 2, 0]]])
    with pytest.raises(dmn.InputError, match="INCLUDE_TRANSFORM is not supported"):
        load(tmp_path, "\n".join(lines).replace("*INCLUDE", "*INCLUDE_TRANSFORM"), "a.k")


def test_nastrans_exponents_continuations_and_axes(tmp_path):
    lines = ["SOL 101", "CEND", "TITLE = GRID, twice", "BEGIN BULK"]
    for number, (x, y, z) in brick_nodes():
        lines.append(f"GRID    {number:<16}{x * 10:5.1f}-1 {'1.+0' * y:8}{z:8.2f}$ a comment")
    lines += ["CHEXA,1,7,1,2,3,4,5,6,+A", "+A,7,8", "chexa\t2\t8\t5\t6\t7\t8\t9\t10", "\t11\t12"]
    lines += ["PSOLID,8,1,3", "CORD2R,3,,0.,0.,0.,1.,0.,0.", ",0.,1.,0.", "ENDDATA", "GRID,1,,9."]
    cell = quietly(load, tmp_path, "\n".join(lines), "a.bdf")
    assert (
        cell.fractions == pytest.approx({"7": 0.25, "8": 0.75}) and cell.upper.tolist() == [1] * 3
    )
    assert_allclose(cell.axes, [np.eye(3), np.eye(3)[:, [1, 2, 0]]])
    with pytest.raises(dmn.InputError, match="coordinate system 3 is not supported"):
        load(tmp_path, "\n".join(lines).replace("ENDDATA", "GRID,1,3,0.,0.,0."), "a.bdf")


def test_ls_dynas_wedges_are_collapsed_hexahedra(tmp_path):
    lines = ["*NODE", *(f"{n},{x},{y},{z}" for n, (x, y, z) in brick_nodes()), "*ELEMENT_SOLID"]
    lines += ["1,1,1,2,3,4,5,6,7,8", "2,2,5,6,7,8,10,10,11,11", "3,2,10,9,12,11,5,5,8,8"]
    cell = quietly(load, tmp_path, "\n".join(lines), "a.k")
    assert (cell.element_type, cell.fractions) == ("tetra", pytest.approx({"1": 0.25, "2": 0.75}))

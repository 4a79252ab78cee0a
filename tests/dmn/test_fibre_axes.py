"""Families of real grades: carbon fibres, aspect ratios, lengths and fractions by weight."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from networks import CARBON, PLASTIC, family_with_axes, random_tensors
from numpy.testing import assert_allclose
from scipy.stats import special_ortho_group
from support import quietly, refusal, run

import dmn
from dmn.base.physics import mechanics
from dmn.training.family.draft import FamilyDraft
from dmn.training.family.misfit import FamilyMisfit
from dmn.training.family.rotated_samples import rotated_elastic_samples, rotated_paths
from dmn.training.fitting.draft import with_layers
from dmn.training.fitting.least_squares import gram
from rve.campaigns.design.designs import design, fibre_conduction_design

FAMILY = family_with_axes(0)
LAWS = {"1": CARBON, "2": dmn.J2(**dict(PLASTIC["2"]) | {"alpha": 6e-5, "conductivity": 0.3})}


@pytest.mark.parametrize("finite", [False, True])
def test_each_point_of_a_composite_has_its_own_fibres_axes(finite):
    rng, physics = np.random.default_rng(0), mechanics(3, finite)
    values = {"fraction": rng.uniform(0.1, 0.4, 5), "aspect": rng.uniform(5, 60, 5)}
    values["orientation"] = random_tensors(0, 5)
    strains = physics.undeformed + 0.003 * rng.normal(size=(5, physics.size))

    def respond(network, strain, **given):
        material = dmn.Composite(network, LAWS, finite=finite)
        state = material.initial_state(len(strain), **given)
        stress, tangent, _ = material.update(strain, state, temperature=-30)
        return np.hstack([stress, tangent.reshape(len(strain), -1)])

    found = respond(FAMILY, strains, microstructure=dmn.Microstructure(**values))
    for k in range(5):
        tree = FAMILY.select(**{name: rows[k] for name, rows in values.items()})
        assert_allclose(found[k], respond(tree, strains[k : k + 1])[0], atol=2e-5)


def test_the_fibres_axes_turn_with_the_tensor_and_survive_a_file(tmp_path):
    turn, tensor = special_ortho_group.rvs(3, random_state=0), np.diag([0.6, 0.3, 0.1])
    FAMILY.save(tmp_path / "family.json")
    dmn.Family.load(tmp_path / "family.json").select(0.2, turn @ tensor @ turn.T).save(
        tmp_path / "a.json"
    )
    expected = dmn.homogenize(FAMILY.select(0.2, tensor, aspect=20), dmn.Case(LAWS))
    found = dmn.homogenize(dmn.load_network(tmp_path / "a.json").seen_from(turn), dmn.Case(LAWS))
    for name in ("stiffness", "expansion", "conductivity"):
        assert_allclose(getattr(found, name), getattr(expected, name), 1e-8, 1e-12)


@pytest.mark.parametrize(
    ("laws", "message"),
    [
        ({"2": CARBON}, "only isotropic"),
        ({"1": CARBON.model_copy(update={"axis": (0, 0, 1)})}, "leave out the law's `axis`"),
        ({"1": dmn.Elastic(E=70, nu=0.2, alpha=[0, 0, 1e-5])}, "transversely isotropic"),
        ({"1": dmn.Elastic(stiffness=np.diag([9.0, 2, 1, 1, 1, 1]))}, "transversely isotropic"),
    ],
)
def test_laws_that_need_more_than_a_fibre_s_axis_are_refused(laws, message):
    with pytest.raises(dmn.InputError, match=message):
        dmn.Composite(FAMILY, LAWS | laws)


def test_a_fixed_aspect_ratio_gives_the_same_trees():
    fixed, given = FAMILY.fixed("aspect", 33), (0.3, (0.7, 0.2, 0.1))
    assert "aspect" not in fixed.input_names
    for name in ("weights", "normals", "rotations"):
        trees = fixed.select(*given, aspect=33), FAMILY.select(*given, aspect=33)
        assert_allclose(*(getattr(tree, name) for tree in trees), atol=1e-12)
    with pytest.raises(dmn.InputError, match="all of the family's cells have 33"):
        fixed.select(*given, aspect=20)


def test_it_warns_where_fibres_do_not_pack():
    family = replace(FAMILY, ranges=FAMILY.ranges.model_copy(update={"crowding": 6}))
    quietly(family.select, 0.4, (1, 0, 0), aspect=60)
    quietly(family.select, 0.3, (0.5, 0.5, 0), aspect=28)
    with pytest.warns(UserWarning, match=r"extrapolates: .* aspect ratio of 28\.3, not 29"):
        family.select(0.3, (0.5, 0.5, 0), aspect=29)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("aspect\n10\n10\n10\n50\n", ()),
        ("No;Length (µm)\n1;100,0\n2;100,0\n3;100,0\n4;500,0\n", ("--diameter", 10)),
        ("length,count\n0.5,7\n0.1,21\n0.3,0\n", ("--diameter", 0.01)),
        ("length,weight (%)\n100,37.5\n500,62.5\n", ("--diameter", 10)),
    ],
)
def test_lengths_and_a_fraction_by_weight_select_their_tree(tmp_path, text, options):
    FAMILY.save(family := tmp_path / "family.json")
    (lengths := tmp_path / "lengths.csv").write_text(text)
    given = "--weight-fraction", 0.5, "--densities", "2.55,1.14", "--orientation", "1,0,0"
    run("dmn", "select", family, *given, "--lengths", lengths, *options, "-o", tmp_path / "a.json")
    selected = dmn.Network.load(tmp_path / "a.json").meta["selected"]
    assert_allclose([selected["fraction"], selected["aspect"]], [1.14 / (1.14 + 2.55), 20])


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("length\n100\n", (), "needs the fibres' --diameter"),
        ("length,share\n100,0.3\n200,0.7\n", ("--diameter", 10), "name it 'count' or 'volume'"),
        ("aspect,count\n0,3\n20,5\n", (), "must be positive"),
        ("aspect\n20\n", ("--aspect", 20), "either --aspect or --lengths"),
        ("aspect\n20\n", ("--weight-fraction", 0.3), "either --fraction"),
    ],
)
def test_unclear_lengths_are_refused(tmp_path, text, options, message):
    (lengths := tmp_path / "lengths.csv").write_text(text)
    given = "--fraction", 0.1, "--lengths", lengths, *options, "-o", tmp_path / "a.npz"
    assert message in refusal("rve", "mesh", "short-fibres", *given)


def member_of(family, values):
    tree, labels, meta = family.select(**values), family.phases, {"fibre_axes": True}
    stiffness, conductivity = design("glass-carbon", labels, 4, 0, 3), fibre_conduction_design(2, 0)
    conduction = dmn.Dataset(labels, conductivity, tree.conductivity(conductivity), scalar=True)
    data = dmn.Dataset(labels, stiffness, tree.stiffness(stiffness), meta, conduction=conduction)
    case = dmn.Case(LAWS, [{"steps": 2, "e22": 0.004}, {"steps": 2, "e22": 0, "e12": 0.003}])
    example = dmn.Example("path", case, dmn.predict(tree, case))
    return dmn.Member(values, data, (example,), dmn.Symmetry(values["orientation"]))


def test_the_fit_s_derivatives_by_the_axes_match_differences():
    rng, teacher = np.random.default_rng(0), family_with_axes(1)
    cells = (0.12, 8, (0.7, 0.2, 0.1)), (0.3, 40, (0.5, 0.5, 0))
    members = [
        member_of(teacher, {"fraction": f, "aspect": a, "orientation": A}) for f, a, A in cells
    ]
    results = rotated_elastic_samples(FAMILY, members, 2, rng) + rotated_paths(
        FAMILY, members, 2, rng
    )
    draft = FamilyDraft.of(FAMILY.pattern, 0.25, np.ones(3))
    draft = with_layers(draft, [[6, 0], [1, 0]], [[0.6, 0.8, 0], [0, 0.6, 0.8]], 0.2).without_leaf(
        2
    )
    with ThreadPoolExecutor(1) as pool:
        misfit = FamilyMisfit(results, 2, np.linspace(0.1, 0.3, len(FAMILY.terms) - 1), pool)
        misfit.rescaled(draft)
        residual, jacobian = misfit.linearize(draft)
        dense = jacobian @ np.eye(len(residual))
        assert_allclose(gram(jacobian), dense @ dense.T, atol=1e-10)
        step = 1e-6 * rng.normal(size=len(dense))
        found = np.subtract(*(misfit.residual(draft.moved(move)) for move in (step, -step))) / 2
    # The ridge penalty's residuals come last, and its derivatives hold the first terms fixed.
    data = slice(sum(rows.shape[1] for rows in jacobian.rows))
    assert_allclose((step @ dense)[data], found[data], atol=1e-4 * np.abs(found[data]).max())


def test_a_fit_finds_the_fibres_axes_of_another_family():
    teacher = family_with_axes(2, leaves=3).fixed("aspect", 20)
    values = [{"fraction": fraction, "orientation": (0.6, 0.3, 0.1)} for fraction in (0.2, 0.21)]
    members = [member_of(teacher, one)._replace(examples=()) for one in values]
    family = dmn.train_family(members, teacher.ranges, 24, order=1)
    trees = (one.select(**values[0]) for one in (family, teacher))
    assert_allclose(*(dmn.homogenize(tree, dmn.Case(LAWS)).stiffness for tree in trees), atol=2)

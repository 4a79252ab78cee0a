"""What holds for any family: selecting, the file, points of a part, and the fit."""

import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from networks import PLASTIC, random_family, random_stiffness, random_tensors
from numpy.testing import assert_allclose
from scipy.stats import special_ortho_group
from support import FIRST_RELEASE, SECOND_RELEASE, quietly, refusal, run, run_json

import dmn
from dmn.base.physics import mechanics
from dmn.base.status import Status
from dmn.training.family.draft import FamilyDraft
from dmn.training.family.misfit import FamilyMisfit
from dmn.training.family.rotated_samples import rotated_elastic_samples, rotated_paths
from dmn.training.fitting.draft import Draft, with_layers

STORED = SECOND_RELEASE / "family.json"
FAMILY, STRAIN = random_family(0), np.array([6, -2, 1, 3, -4, 5]) * 1e-3
TURNS = special_ortho_group.rvs(3, 4, random_state=1)


def stress_at(tensor, strain=STRAIN, fraction=0.2):
    names = mechanics(3).strain_names
    load = dict(zip(names, (strain / mechanics(3).scale).tolist(), strict=True))
    curve = dmn.predict(FAMILY.select(fraction, tensor), dmn.Case(PLASTIC, [{"steps": 1, **load}]))
    return curve.stress[-1] * mechanics(3).scale


def test_the_command_writes_an_ordinary_tree_with_the_exact_fraction(tmp_path):
    given = "--fraction", 0.237, "--orientation", "0.5,0.3,0.2,0.1,0,0"
    assert (
        "fraction 0.237" in run("dmn", "select", STORED, *given, "-o", tmp_path / "a.json").stdout
    )
    tree = dmn.Network.load(tmp_path / "a.json")
    assert tree.fractions["1"] == pytest.approx(0.237, abs=1e-14)
    expected = FAMILY.select(0.237, (0.5, 0.3, 0.2, 0.1, 0, 0))
    assert_allclose(tree.weights, expected.weights, rtol=1e-12)
    assert_allclose(tree.normals, expected.normals, atol=1e-12)
    assert run_json("dmn", "info", STORED)["ranges"]["numbers"] == {"fraction": [0.1, 0.4]}
    assert "covers 0.1 to 0.4" in refusal(
        "dmn", "select", STORED, "--fraction", 30, "-o", tmp_path / "b.json"
    )


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"fraction": 0.4001}, "is 0.4001, but the family covers 0.1 to 0.4"),
        ({"fraction": 0.0999}, "covers 0.1 to 0.4"),
        ({"fraction": np.nan}, "must be finite"),
        ({"fraction": None}, "needs the fraction, from 0.1 to 0.4"),
        ({"fraction": [0.2, 0.3]}, "one value"),
        ({"orientation": None}, "needs the fibres' orientation"),
        ({"orientation": (0.7, 0.7, 0)}, "must be 1, not 1.4"),
        ({"aspect": 20}, "does not vary with the aspect"),
    ],
)
def test_values_outside_are_refused(values, message):
    with pytest.raises(dmn.InputError, match=message):
        FAMILY.select(**{"fraction": 0.2, "orientation": (1, 0, 0)} | values)


def test_a_family_and_a_network_are_not_taken_for_each_other():
    with pytest.raises(dmn.InputError, match=r"is a family; .* `dmn select`"):
        dmn.load_network(STORED)
    with pytest.raises(dmn.InputError, match="is not a family"):
        dmn.Family.load(FIRST_RELEASE / "network.json")


def test_laws_with_directions_are_refused_as_no_leaf_knows_its_fibre_s():
    carbon = dmn.Elastic(
        E_axial=230, E_transverse=15, nu_axial=0.2, nu_transverse=0.07, G_axial=15, axis=[1, 0, 0]
    )
    for law in (carbon, dmn.Elastic(E=70, nu=0.2, alpha=[0, 1e-5, 1e-5])):
        for network in (FAMILY, FAMILY.select(0.2, (1, 0, 0))):
            with pytest.raises(dmn.InputError, match="only isotropic"):
                dmn.Composite(network, PLASTIC | {"1": law})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "newer"),
        ({"mirrors": [1, 1]}, "different axes"),
        ({"mirrors": [1]}, "two mirrors"),
        ({"filler": "3"}, "unknown phase"),
        ({"terms": [[]]}, "each of the 1 terms"),
        ({"terms": [["A4"]] * 10}, "unknown coordinate"),
        ({"ranges": {"numbers": {"fraction": [0.4, 0.1]}}}, "start with its least"),
        ({"laminates": [{"children": [0, 0], "normal": [[1, 0, 0]] * 10}] * 4}, "one parent"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, change, message):
    (tmp_path / "a.json").write_text(json.dumps(json.loads(STORED.read_text()) | change))
    with pytest.raises(dmn.InputError, match=message):
        dmn.Family.load(tmp_path / "a.json")


def test_a_turned_tensor_turns_the_answer():
    tensor = np.diag([0.6, 0.3, 0.1])
    expected = stress_at(tensor)
    # The last reverses two eigenvectors, which leaves the tensor as it is.
    for turn in (*TURNS, np.eye(3)[[2, 0, 1]], np.diag([1.0, -1, -1])):
        Q = mechanics(3).rotation(turn)
        assert_allclose(stress_at(turn @ tensor @ turn.T, Q @ STRAIN), Q @ expected, atol=1e-9)


@pytest.mark.parametrize("shares", [(0.8, 0.1, 0.1), (1, 0, 0), (0.45, 0.45, 0.1), (1 / 3,) * 3])
def test_equal_eigenvalues_give_one_answer_whichever_eigenvectors_are_chosen(shares):
    choices = TURNS[0] @ dmn.Symmetry(shares).turns(3, 4, np.random.default_rng(0))
    first, *others = (stress_at(axes * shares @ axes.T) for axes in choices)
    assert_allclose(others, [first] * 3, atol=1e-9)


@pytest.mark.parametrize("phases", [("1", "2"), ("1", "2", "3")])
def test_each_point_of_a_composite_is_its_own_tree(phases):
    family, rng = random_family(1, phases=phases), np.random.default_rng(0)
    laws = PLASTIC | {"3": dmn.Elastic(E=20, nu=0.3)} if len(phases) > 2 else PLASTIC
    fractions, tensors = rng.uniform(0.1, 0.4, 11), random_tensors(0, 11)
    strains = 0.004 * rng.normal(size=(2, 11, 6))

    def respond(network, rows, **given):
        material = dmn.Composite(network, laws)
        state = material.initial_state(len(fractions[rows]), **given)
        for strain in strains[:, rows]:
            stress, tangent, state = material.update(strain, state, phase_averages=True)
        return np.hstack(
            [array.reshape(len(array), -1) for array in (stress, tangent, state.phase_stress)]
        )

    given = dmn.Microstructure(fraction=fractions, orientation=tensors)
    found = respond(family, slice(None), microstructure=given)
    for k in range(11):
        (expected,) = respond(family.select(fractions[k], tensors[k]), slice(k, k + 1))
        assert_allclose(found[k], expected, atol=1e-6)


@pytest.mark.parametrize("angle", [0, 30])
def test_a_composite_s_own_network_is_the_tree_in_the_middle(angle):
    case = dmn.Case(PLASTIC, [{"steps": 2, "e11": 0.006}], angle=angle)
    networks = dmn.Composite(FAMILY, PLASTIC).network, FAMILY.select(0.25, (0.6, 0.3, 0.1))
    assert_allclose(*(dmn.predict(network, case).stress for network in networks), atol=1e-9)


def test_a_point_whose_step_is_cut_keeps_its_own_tree(monkeypatch):
    def fail(system, batch, *others):
        batch.status[:] = Status.STALLED

    given = dmn.Microstructure(fraction=[0.1, 0.2, 0.4], orientation=random_tensors(1, 3))
    material, strain = dmn.Composite(FAMILY, PLASTIC), np.tile(STRAIN, (3, 1))
    state = material.initial_state(3, microstructure=given)
    whole = material.update(strain, state, phase_averages=True)[2]
    monkeypatch.setattr("dmn.online.composite.update_batch", fail)
    alone = material.update(strain, state, phase_averages=True)[2]
    assert_allclose(alone.phase_stress, whole.phase_stress, atol=1e-6)


def test_a_composite_refuses_points_by_their_elements():
    material = dmn.Composite(FAMILY, PLASTIC)
    given = dmn.Microstructure([7, 9, 12], fraction=[0.2, 0.5, 0.05], orientation=(1, 0, 0))
    for count, options, message in (
        (3, {"microstructure": given}, "element 9: the fraction is 0.5, .* Likewise element 12$"),
        (3, {"microstructure": given.take([0, 0])}, "once, or for each of the 3 points"),
        (1, {"microstructure": given.take([0]), "orientations": np.eye(3)}, "no other axes"),
        (1, {}, "needs the fraction"),
    ):
        with pytest.raises(dmn.InputError, match=message):
            material.initial_state(count, **options)
    with pytest.raises(dmn.InputError, match="give the Composite a family"):
        dmn.Composite(FAMILY.select(0.2, (1, 0, 0)), PLASTIC).initial_state(3, microstructure=given)


def table(tmp_path, text, **values):
    (tmp_path / "t.csv").write_text(text)
    return dmn.Microstructure.load(tmp_path / "t.csv", **values)


def test_a_table_is_read_by_its_titles_and_repaired(tmp_path):
    text = "Element ID;Txx;Tyy;Tzz;Txy;Txz;Tyz;Vf (%)\n12;0,5;0,3;0,2;0,1;0,05;0,02;15\n"
    read = quietly(table, tmp_path, text)
    assert read.elements.tolist() == [12] and read.values["fraction"].tolist() == [0.15]
    expected = [[0.5, 0.1, 0.05], [0.1, 0.3, 0.02], [0.05, 0.02, 0.2]]
    assert_allclose(read.values["orientation"][0], expected, atol=1e-15)
    read.save(tmp_path / "again.csv")
    assert_allclose(
        dmn.Microstructure.load(tmp_path / "again.csv").values["orientation"][0], expected
    )
    with pytest.warns(UserWarning, match="repaired 1 of 2"):
        read = table(tmp_path, "element,A11,A22,A33\n1,0.82,0.2,-0.01\n2,1,0,0\n", fraction=0.1)
    assert_allclose(read.values["orientation"][0], np.diag([0.82, 0.2, 0]) / 1.02)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "element,A11,A22,A33\n4,1,0,0\n5,.9,.2,0\n8,.5,.2,0",
            "element 5: .* not 1.1. .* element 8",
        ),
        ("element,A11,A22,A33\n4,1.1,0,-0.1", "element 4: .* eigenvalue -0.1"),
        ("element,A11,A22,A33,A12,A13\n4,1,0,0,0,0", "lacks A23"),
        ("element,A11,A22\n4,1,0", "lacks A33"),
        ("element,fraction\n4,0.1\n4,0.2", "several rows for element 4"),
        ("element,fraction\n0,0.1\n1,0.2", "from 1 on, not 0"),
        ("fraction,A11,A22,A33\n0.1,1,0,0", "needs a column 'element'"),
    ],
)
def test_a_faulty_table_is_refused(tmp_path, text, message):
    with pytest.raises(dmn.InputError, match=message):
        table(tmp_path, text)


WALK = [{"steps": 3, "e11": 0.005, "e12": 0.001}, {"steps": 3, "s11": 0, "e22": 0.004}]


def members_of(teacher, values, symmetry):
    """One member for each set of values, with results from the family `teacher`, not from a DNS."""
    case, members = dmn.Case(PLASTIC, WALK), []
    for seed, parameters in enumerate(values):
        tree, phases = teacher.select(**parameters), random_stiffness(seed, 4, 2, dim=teacher.dim)
        data = dmn.Dataset(tree.phases, phases, tree.stiffness(phases), {"cell": repr(parameters)})
        members.append(
            dmn.Member(
                parameters, data, (dmn.Example("", case, dmn.predict(tree, case)),), symmetry
            )
        )
    return members


def test_the_fit_s_derivatives_match_differences():
    rng, teacher = np.random.default_rng(0), random_family(2, 2, False)
    values = [{"fraction": 0.12}, {"fraction": 0.33}]
    family, members = random_family(3, 2, False), members_of(teacher, values, dmn.Symmetry((0, 0)))
    draft = FamilyDraft.of(family.pattern, 0.25, np.ones(2))
    views = rotated_elastic_samples(family, members, 2, rng) + rotated_paths(
        family, members, 2, rng
    )
    with ThreadPoolExecutor(1) as pool:
        misfit, layer = (
            FamilyMisfit(views, 2, np.array([0.1, 0.3]), pool),
            (np.array([[6, 0]]), np.array([[0.6, 0.8]])),
        )
        misfit.rescaled(draft)
        residual, jacobian, (change,) = misfit.try_layers(draft, *layer, 1e-5)
        jacobian = jacobian @ np.eye(len(residual))
        step = 1e-6 * rng.normal(size=len(jacobian))
        found = np.subtract(*(misfit.linearize(draft.moved(move))[0] for move in (step, -step))) / 2
        assert_allclose(step @ jacobian, found, atol=1e-4 * np.abs(found).max())
        # The layer's volume comes from other leaves, which the parameters can make up for.
        count = len(residual) - 2 * (5 + 4 * 2)
        found = misfit.linearize(with_layers(draft, *layer, 1e-5))[0][:count] - residual[:count]
        rest, spanned = found - change[:count], jacobian[:, :count].T
        rest -= spanned @ np.linalg.lstsq(spanned, rest, rcond=None)[0]
        assert np.linalg.norm(rest) < 0.03 * np.linalg.norm(change)


def test_cells_without_paths_add_to_the_weight_of_the_elastic_data():
    teacher, family = random_family(2, 2, False), random_family(3, 2, False)
    (member,) = members_of(teacher, [{"fraction": 0.2}], dmn.Symmetry())
    error = np.mean(dmn.evaluate(tree := family.select(0.2), member.data).errors ** 2)
    draft, bare = Draft(tree.leaf_phase, tree.weights, tree.children, tree.normals), member[:2]
    for members, times in (([member] * 3, 2.5), ([member, *[dmn.Member(*bare)] * 2], 7.5)):
        views = rotated_elastic_samples(family, members, 2, np.random.default_rng(0), 2.5)
        cost = sum(np.sum((view.scale * view.misfit.residual(draft)) ** 2) for view in views)
        assert cost == pytest.approx(times * error)


@pytest.mark.parametrize("seed", range(3))
def test_the_elastic_weight_trades_the_paths_error_for_the_samples(seed):
    teacher = dmn.Family.load("inclusions")
    members = members_of(
        teacher, [{"fraction": fraction} for fraction in (0.2, 0.4)], dmn.Symmetry()
    )
    linear = dmn.train_family(members, teacher.ranges, 8, order=1, seed=seed)
    fits = (
        dmn.calibrate_family(linear, members, rounds=0, elastic_weight=weight, seed=seed)
        for weight in (0.01, 9)
    )
    light, heavy = (family.model.provenance.elastic["training"].mean_error for family in fits)
    assert heavy < 0.7 * light
    with pytest.raises(dmn.InputError, match="weight must be positive"):
        dmn.calibrate_family(linear, members, elastic_weight=0)


@pytest.mark.parametrize("seed", range(3))
def test_round_off_does_not_decide_which_tree_is_grown(seed):
    teacher = dmn.Family.load("inclusions")
    members = members_of(
        teacher, [{"fraction": fraction} for fraction in (0.2, 0.4)], dmn.Symmetry((0, 0))
    )

    def grown(factor):
        data = (
            replace(member.data, homogenized=factor * member.data.homogenized) for member in members
        )
        moved = [member._replace(data=one) for member, one in zip(members, data, strict=True)]
        return dmn.train_family(moved, teacher.ranges, 16, order=1, seed=seed).pattern

    first, second = grown(1), grown(1 + 1e-13)
    assert np.array_equal(first.children, second.children)
    assert_allclose(first.log_weights, second.log_weights, atol=1e-5)


def test_more_turns_make_a_family_of_few_results_more_nearly_isotropic():
    teacher = dmn.Family.load("inclusions")
    members = members_of(
        teacher, [{"fraction": fraction} for fraction in (0.2, 0.4)], dmn.Symmetry((0, 0))
    )
    cases = [dmn.Case(PLASTIC, WALK, angle=angle) for angle in range(0, 180, 10)]

    def spread(family):
        """The scatter of the stress over the load's direction, at the fitted fractions."""
        trees = [family.select(**member.values) for member in members]
        return np.mean(
            [np.std([dmn.predict(t, case).stress for case in cases], 0).max() for t in trees]
        )

    ratios = []
    for seed in range(4):
        linear = dmn.train_family(members, teacher.ranges, 24, order=1, seed=seed)
        few, many = (
            spread(dmn.calibrate_family(linear, members, rounds=0, turns=repeats, seed=seed))
            for repeats in (1, 8)
        )
        ratios.append(many / few)
    assert max(ratios) < 1 and np.mean(ratios) < 0.7, ratios
    with pytest.raises(dmn.InputError, match="turns must be at least 1"):
        dmn.train_family(members, teacher.ranges, turns=0)


@pytest.mark.parametrize("seed", range(3))
def test_calibration_narrows_the_jump_where_eigenvalues_change_places(monkeypatch, seed):
    values = [
        {"fraction": fraction, "orientation": (0.6, 0.3, 0.1)}
        for fraction in (0.2, 0.21, 0.22, 0.23)
    ]
    members, pull = members_of(FAMILY, values, dmn.Symmetry()), dmn.Case(PLASTIC, [{"e22": 0.005}])

    def jump():
        family = dmn.calibrate_family(FAMILY, members, rounds=0, seed=seed)
        sides = (family.select(0.21, (0.6, 0.2 + gap, 0.2 - gap)) for gap in (1e-4, -1e-4))
        return np.ptp([dmn.predict(tree, pull)["s22"][-1] for tree in sides])

    monkeypatch.setattr("dmn.training.family.repeated_eigenvalues._POINTS", 10)
    mended = jump()
    monkeypatch.setattr("dmn.training.family.api.repeated_eigenvalue_paths", lambda *_: [])
    assert mended < 0.5 * jump()


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_a_family_learns_another_and_is_checked_only_on_other_cells(seed):
    teacher = random_family(4, 2, False, leaves=3)
    fitted, unseen = (
        members_of(teacher, [{"fraction": fraction} for fraction in fractions], dmn.Symmetry())
        for fractions in (np.linspace(0.1, 0.4, 12), (0.19, 0.37))
    )
    linear = dmn.train_family(fitted, teacher.ranges, 16, seed=seed)
    family = dmn.check_family(dmn.calibrate_family(linear, fitted, seed=seed), unseen, linear)
    known = family.select(0.3).provenance
    assert known.elastic["validation"].max_error < 0.005 and known.checks[0].max_error < 0.005
    with pytest.raises(dmn.InputError, match="fitted to 1 of these cells"):
        dmn.check_family(family, [*unseen, fitted[0]])
    swapped = replace(fitted[0].data, meta={"fractions": {"1": 0.9, "2": 0.1}})
    with pytest.raises(dmn.InputError, match=r"has 0\.9 of phase '1'"):
        dmn.train_family([fitted[0]._replace(data=swapped)], teacher.ranges)
    with pytest.raises(dmn.InputError, match=r"2 mirror images .* cannot have 17"):
        dmn.train_family(fitted, teacher.ranges, 17)

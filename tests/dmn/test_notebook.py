"""What a notebook needs: short reprs, pictures, names for networks, and help with a user's law."""

import math

import numpy as np
import pytest
from hosts import Library, Umat
from laws import NON_ASSOCIATED
from networks import PLASTIC, random_network, single_leaf
from numpy.testing import assert_allclose
from support import ROOT, quietly

import dmn

CASES = ROOT / "examples" / "cases"
pytestmark = pytest.mark.filterwarnings("ignore:.*its error here is unknown")


@pytest.mark.parametrize(
    ("make", "text"),
    [
        (lambda: dmn.load_network("inclusions"), "<Network: 2D; leaves 64, depth "),
        (lambda: dmn.load_network("spheres-coupled"), "<CoupledNetwork: 3D; modes "),
        (lambda: dmn.Family.load("short-fibres"), "fraction 0.08 to 0.2; any orientation>"),
        (lambda: dmn.Case.load(CASES / "plastic.toml"), "<Case: phases 1 (elastic), 2 (j2); 25 st"),
        (lambda: dmn.Dataset.load("inclusions"), "<Dataset: 2D; 200 elastic samples; "),
        (lambda: dmn.predict("inclusions", CASES / "plastic.toml"), "<Curve: 26 rows; columns "),
    ],
)
def test_an_object_has_a_short_repr_and_a_picture(make, text):
    subject = make()
    assert text in repr(subject) and len(repr(subject)) < 130
    figure = subject.plot()
    assert figure.axes[0].lines or figure.axes[0].patches
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_a_case_is_drawn_as_the_components_that_it_prescribes():
    case = dmn.Case(PLASTIC, [{"steps": 2, "e12": 0.01}, {"steps": 2, "s11": 3, "temperature": 9}])
    lines = {line.get_label(): line.get_ydata() for axes in case.plot().axes for line in axes.lines}
    assert set(lines) == {"e12", "s11", "temperature"}
    assert_allclose(lines["e12"], [0, 0.005, 0.01, 0.01, 0.01])
    assert_allclose(lines["s11"], [0, 0, 0, 1.5, 3])


def test_names_and_paths_serve_for_networks_cases_and_data():
    network, case = dmn.load_network("layered"), dmn.Case.load(file := CASES / "plastic.toml")
    assert_allclose(dmn.predict("layered", file).stress, dmn.predict(network, case).stress)
    assert_allclose(
        dmn.homogenize("layered", str(file)).stiffness, dmn.homogenize(network, case).stiffness
    )
    assert dmn.evaluate("layered", "layered").mean_error == pytest.approx(
        network.provenance.elastic["training"].mean_error
    )
    assert dmn.Composite("layered", case.laws).network.extent == network.extent
    assert dmn.check("layered", []).extent == network.extent


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda case: dmn.predict(case, "layered"), "expected a network, .* not a Case"),
        (lambda case: dmn.predict("layered", case.laws), "expected a Case or its file, not a Laws"),
        (lambda case: dmn.predict("layerd", case), "give one of the shipped"),
        (lambda case: dmn.homogenize(dmn.Family.load("fibres"), case), "not a family; take one"),
        (lambda case: dmn.Composite("layered", case), "or a case's `laws`"),
        (lambda case: dmn.train(case), "expected a Dataset"),
    ],
)
def test_a_wrong_argument_is_named(call, message):
    with pytest.raises(dmn.InputError, match=message):
        call(dmn.Case(PLASTIC, [{"e11": 0.01}]))


class Damaging(dmn.Law):
    """Its damage follows the largest strain 11, and it leaves its tangent to the library."""

    numerical_tangent = True
    modulus: float

    def state_variables(self, dim):
        return [dmn.Variable("intact", initial=1.0), dmn.Variable("last", (6,), mandel=True)]

    @staticmethod
    def update(parameters, strain, state, dt, stress, tangent, new_state):
        (modulus,) = parameters
        new_state.intact = min(state.intact, np.exp(-400 * strain[0] ** 2))
        for i in range(6):
            stress[i] = modulus * new_state.intact * (i + 1) * strain[i]
            new_state.last[i] = strain[i]


class Careless(dmn.Law):
    @staticmethod
    def update(parameters, strain, state, dt, stress, tangent, new_state):
        for i in range(6):
            stress[i], tangent[i, i] = strain[i], 1.0
        stress[5] = math.tanh(30 * strain[5]) / 30


class Wrapping(dmn.Law):
    @staticmethod
    def update(parameters, strain, state, dt, stress, tangent, new_state):
        factor = 0.0 or 2.0 + dt
        for i in range(6):
            stress[i], tangent[i, i] = factor * strain[i], factor


def test_a_wrong_tangent_is_found_and_right_ones_pass():
    with pytest.warns(UserWarning, match="∂s12/∂e12 is off by"):
        assert dmn.check_tangent(Careless()).error > 0.1
    assert quietly(dmn.check_tangent, PLASTIC["2"]).asymmetry < 1e-6
    for law in (NON_ASSOCIATED, Damaging(modulus=5, axis=[1, 1, 0])):
        found = quietly(dmn.check_tangent, law)
        assert found.error < 1e-5 and found.asymmetry > 0.01


def test_users_laws_and_unsymmetric_tangents_export(tmp_path):
    saturating = dmn.Case.load(CASES / "own_law.toml").laws["1"]
    laws = {"1": saturating, "2": Damaging(modulus=300, axis=[1, 1, 0]), "3": NON_ASSOCIATED}
    network = random_network(0, 9, phases=tuple(laws), rotated=True)
    case = dmn.Case(laws, [{"steps": 4, "e11": 0.008, "e12": 0.003}, {"steps": 2, "e11": 0.004}])
    library, curve = Library(tmp_path, {"own": (network, case)}), dmn.predict(network, case)
    assert "*USER MATERIAL, CONSTANTS=1, UNSYMM" in library.source.read_text()
    umat, slots, scale = Umat(library, "own", 4), [0, 1, 3], curve.notation.scale
    for strain, stress, tangent in zip(curve.strain, curve.stress, curve.tangent, strict=True):
        ddsdde, _ = umat(np.insert(strain * scale**2, 2, 0))
        assert_allclose(umat.stress[slots], stress, atol=1e-8 * curve.stress.max())
        found = ddsdde[np.ix_(slots, slots)] * np.outer(scale, scale)
        assert_allclose(found, tangent, atol=1e-6 * tangent.max())
    assert np.abs(curve.tangent[4] - curve.tangent[4].T).max() > 1e-3 * curve.tangent.max()


@pytest.mark.parametrize(
    ("law", "message"),
    [
        (Careless, rf"test_notebook.py, line {Careless.update.__code__.co_firstlineno + 4}: tanh"),
        (Wrapping, "its translation gives other numbers"),
    ],
)
def test_a_law_that_does_not_translate_is_refused_with_the_cause(law, message, tmp_path):
    with pytest.raises(dmn.InputError, match=message):
        dmn.export_umat(single_leaf(), dmn.Case({"1": law()}), tmp_path / "umat.f90")
    assert not list(tmp_path.iterdir())

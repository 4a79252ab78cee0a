"""Kernels that are compiled without numba's front end."""

import math
import runpy

import numpy as np
import pytest
from laws import FINITE, SMALL
from networks import PLASTIC, random_coupled, random_network
from numpy.testing import assert_allclose, assert_array_equal

import dmn
from dmn.base.physics import mechanics
from dmn.kernels import native
from dmn.kernels.blocks import rows
from dmn.kernels.lanes import LANES, WIDTH, zero
from dmn.kernels.native import translated
from dmn.kernels.translation.parsing import parsed
from dmn.kernels.translation.values import UntranslatableError
from dmn.laws import compiler
from dmn.laws.mixture import Mixture
from dmn.online.kernels.batch import update_batch
from dmn.online.kernels.path import follow_path


def arithmetic(integers, reals, found):
    for k in range(len(integers)):
        a, b, x, y = integers[k, 0], integers[k, 1], reals[k, 0], reals[k, 1]
        found[k, 0], found[k, 1], found[k, 2] = a // b, a % b, abs(-a) / b
        found[k, 3], found[k, 4], found[k, 5] = min(x, y), max(x, y), x != y
        found[k, 6] = math.ceil(math.log2(abs(a) + 1.0)) + 0.5**b + math.expm1(a)


def search(values, wanted):
    total = values[-1]
    for k in range(len(values) - 1, -1, -2):
        if values[k] < 0.0:
            continue
        left = values[k]
        while True:
            left -= 1.0
            if left < 1.0:
                break
        total += left
        if values[k] == wanted:
            return k, total
    return -1, total


def sum_in_lanes(values, found):
    result = 1.0
    for k in range(len(values)):
        result += rows(values, zero(LANES), ())[k]
    rows(found, zero(LANES), ())[0] = result


def total(values):
    return values.sum()


def refuse(*arguments):
    raise AssertionError("it was compiled again")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(native, "folder_for", lambda function: tmp_path)
    return tmp_path


def only_translated(function):
    kernel = translated(function)
    kernel.dispatcher = refuse
    return kernel


def test_arithmetic_is_python_s(folder):
    integers = np.array([[7, 2], [-7, 2], [7, -2], [-7, -2], [-6, 3]])
    reals = np.array([[1, 2], [2, 1], [np.nan, 1], [1, np.nan], [-3, -3]])
    found, wanted = np.zeros((2, 5, 7))
    assert only_translated(arithmetic)(integers, reals, found) is None
    arithmetic(integers, reals, wanted)
    assert_allclose(found, wanted, rtol=1e-15)


def test_loops_and_returns_are_python_s(folder):
    kernel, values = only_translated(search), np.array([2.5, 9, -1, 9, 4.25, 9, 1.125])
    for wanted in (1.125, 4.25, 2.5, 9.0):
        assert kernel(values, wanted) == search(values, wanted)


def test_what_has_no_translation_goes_to_numba(folder):
    values = np.arange(9.0)
    for function, arguments in ((search, (values[::2], 4.0)), (total, (values,))):
        kernel = translated(function)
        kernel.dispatcher = function
        assert kernel(*arguments) == function(*arguments)
    assert not list(folder.iterdir())


def test_machine_code_is_kept_and_a_damaged_file_is_replaced(folder, monkeypatch):
    arguments = np.array([2.5]), 2.5
    only_translated(search)(*arguments)
    (file,) = folder.iterdir()
    file.write_bytes(file.read_bytes()[:100])
    assert only_translated(search)(*arguments) == search(*arguments)
    monkeypatch.setattr(native, "for_python", refuse)
    assert only_translated(search)(*arguments) == search(*arguments)


def test_source_that_was_edited_after_its_import_is_refused(tmp_path):
    (file := tmp_path / "kernel.py").write_text("def kernel():\n    return 1\n")
    kernel = runpy.run_path(file, run_name="dmn.kernel")["kernel"]
    file.write_text("def kernel():\n    return 2\n")
    with pytest.raises(UntranslatableError, match="has changed"):
        parsed(kernel)


def test_a_sum_that_starts_as_one_number_takes_lanes(folder):
    values, found = np.arange(3.0 * WIDTH).reshape(3, WIDTH), np.zeros(WIDTH)
    only_translated(sum_in_lanes)(values, found)
    assert_array_equal(found, 1 + values.sum(axis=0))


@pytest.mark.parametrize("make", [random_network, random_coupled])
def test_predictions_need_no_front_end_of_numba_s(make, monkeypatch):
    for kernel in (follow_path, update_batch):
        monkeypatch.setattr(kernel, "dispatcher", refuse)
        monkeypatch.setattr(kernel, "_entries", {})
    curve = dmn.predict(make(0), dmn.Case(PLASTIC, [{"steps": 1, "e11": 0.001}]))
    material = dmn.Composite(make(0), PLASTIC)
    stress, *_ = material.update(curve.strain[1:] * curve.notation.scale, material.initial_state(1))
    assert_allclose(stress[0, 0], curve["s11"][1], rtol=1e-4)


@pytest.mark.parametrize("width", [1, WIDTH])
@pytest.mark.parametrize("laws", [SMALL, FINITE])
def test_every_built_in_law_has_a_translation(laws, width, monkeypatch):
    monkeypatch.setattr(compiler, "_c_function", refuse)
    assert Mixture(laws, 3, False).materials(mechanics(3, laws is FINITE), width).address.all()

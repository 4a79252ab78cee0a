"""Exported materials, compiled and called as their hosts call them."""

import copy
import ctypes
import os
import subprocess

import numpy as np
import pytest

import dmn

CHECKED = ("-O0", "-std=f2008", "-fcheck=all", "-finit-real=snan")
PAIRS = [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]
"""The row and the column of each tensor component, in Abaqus/Standard's order."""
EXPLICIT = [0, 1, 2, 3, 5, 4]
"""Indices that reorder Abaqus/Standard's components for Abaqus/Explicit and LS-DYNA."""
ENGINEERING = np.array([1, 1, 1, 2, 2, 2])


def six(tensor):
    return tensor[..., *PAIRS]


def tensor(vector):
    result = np.zeros((3, 3))
    result[PAIRS] = result.T[PAIRS] = vector
    return result


def tensors(curve):
    """The strain or F, and the stress or P, as (steps, 3, 3)."""
    physics = curve.notation
    both = np.zeros((2, len(curve), 3, 3))
    both[0] = np.eye(3) * physics.finite
    for k, (i, j) in enumerate(physics.pairs):
        for pair in [(i, j)] if physics.finite else [(i, j), (j, i)]:
            both[:, :, *pair] = curve.strain[:, k], curve.stress[:, k]
    return both


class Library:
    """`materials` are as for `dmn.export_materials`."""

    def __init__(
        self, folder, materials, kind="umat", flags=CHECKED, suffix=".f90", compiler="gfortran"
    ):
        self.compiler, self.integer = (
            compiler,
            np.int64 if "-fdefault-integer-8" in flags else np.int32,
        )
        self.source = folder / f"{kind}{suffix}"
        self.sizes = dmn.export_materials(materials, self.source, kind)
        self.compile(flags)

    def compile(self, flags=CHECKED):
        self.file = self.source.with_suffix(".so")
        command = [self.compiler, *flags, "-shared", "-fPIC", self.source, "-o", self.file]
        subprocess.run(command, cwd=self.source.parent, check=True)
        self.functions = ctypes.CDLL(str(self.file))

    def call(self, name, arguments, characters):
        """Call a Fortran routine: arguments go by reference, then the length of its one string."""
        given = [
            value if isinstance(value, np.ndarray) else _as_array(value) for value in arguments
        ]
        assert all(array.flags.c_contiguous for array in given)
        pointers = (ctypes.c_void_p(array.ctypes.data) for array in given)
        getattr(self.functions, f"{name}_")(*pointers, ctypes.c_size_t(characters))


def _as_array(value):
    if isinstance(value, str):
        return np.frombuffer(value.ljust(80).encode(), np.uint8)
    return np.array([value], np.int32 if isinstance(value, int) else float)


class Point:
    def __init__(self, library, name, components=6):
        self.library, self.name = library, name
        self.stress, self.strain = np.zeros(components), np.zeros(components)
        self.state, self.F = np.zeros(library.sizes[name.upper()]), np.eye(3)
        self.constants, self.element, self.temperature = [20.0, -1.0], 1, 0.0
        self.energies, self.length = np.zeros(3), 1.0

    def copy(self):
        other = copy.copy(self)
        other.stress, other.state = self.stress.copy(), self.state.copy()
        other.energies = self.energies.copy()
        return other


class Umat(Point):
    """A point that calls the UMAT with Abaqus's 37 arguments. CalculiX passes `pnewdt` = −1."""

    def __call__(
        self, strain=None, dt=1.0, temperature=0.0, F=None, drot=None, pnewdt=1e36, volume=None
    ):
        """With a `volume`, it is a hybrid element's point, and gets `self.bulk` too."""
        n, shears = len(self.stress), 3 if len(self.stress) == 6 else 1
        strain, F = self.strain if strain is None else strain, np.eye(3) if F is None else F
        ddsdde, pnewdt, unused = np.zeros((n, n)), np.array([float(pnewdt)]), np.zeros(9)
        if drot is None:
            drot = np.eye(3)
        else:
            # Abaqus turns the last strain before the call.
            self.strain = six(drot @ tensor(self.strain / ENGINEERING) @ drot.T) * ENGINEERING
        stress = np.append(self.stress, [volume, np.nan, np.nan] if volume else [])
        energies = [self.energies[k : k + 1] for k in range(3)]
        arguments = [stress, self.state, ddsdde, *energies, *[unused] * 4, self.strain]
        arguments += [strain - self.strain, unused, float(dt), 20.0 + self.temperature]
        arguments += [float(temperature - self.temperature)]
        arguments += [unused, unused, self.name, n - shears, shears, n, len(self.state)]
        arguments += [np.array(self.constants), len(self.constants), unused, drot.T.copy(), pnewdt]
        arguments += [self.length, self.F.T.copy(), F.T.copy(), self.element, 1, 1, 1]
        arguments += [np.array([1, 1, 1, 0], np.int32), 1]
        assert len(arguments) == 37
        self.library.call("umat", arguments, 80)
        self.stress[:], self.bulk = stress[:n], stress[n + 1 :]
        self.strain, self.F, self.temperature = strain.copy(), F, temperature
        return ddsdde.T, pnewdt[0]


class Vumat:
    """A block of points, with Abaqus/Explicit's 33 arguments. Arrays have the point last."""

    def __init__(self, library, name, count, components=6):
        self.library, self.name, self.time = library, name, 0.0
        self.constants, self.temperature = [20.0, 0.0], np.zeros(count)
        self.stress, self.energy = np.zeros((components, count)), np.zeros(count)
        self.dissipation, self.lengths = np.zeros(count), np.ones(count)
        self.state = np.zeros((library.sizes[name.upper()], count))
        self.stretch = np.repeat(six(np.eye(3))[:components, None], count, axis=1)

    def __call__(self, change, dt, temperature=0.0, stretch=None, trying=False):
        (m, count), stretch = self.stress.shape, self.stretch if stretch is None else stretch
        new = [
            np.full_like(array, np.nan)
            for array in (self.stress, self.state, self.energy, self.energy)
        ]
        unused, time = np.zeros((9, count)), 0.0 if trying else self.time + dt
        self.change = change.copy()
        arguments = [count, 3, m - 3, len(self.state), 0, len(self.constants), 0, time, time]
        arguments += [float(dt), self.name, unused, self.lengths, np.array(self.constants)]
        arguments += [np.full(count, 2.0), self.change, unused, 20.0 + self.temperature]
        arguments += [
            self.stretch,
            unused,
            unused,
            self.stress,
            self.state,
            self.energy,
            self.dissipation,
        ]
        arguments += [np.full(count, 20.0 + temperature), stretch.copy(), unused, unused]
        arguments += new
        assert len(arguments) == 33
        self.library.call("vumat", arguments, 80)
        if not trying:
            (self.stress, self.state, self.energy, self.dissipation), self.time = new, time
            self.stretch, self.temperature = stretch.copy(), np.full(count, temperature)
        return new[0]


class Dyna(Point):
    """umat41 and then utan41, with 18 and 17 arguments or, in older releases, 16 and 15."""

    def __init__(self, library, name):
        super().__init__(library, name)
        self.state = np.append(self.state, np.zeros(9))
        self.constants = [20.0, list(library.sizes).index(name.upper()) + 1, 1, 1, 1]

    def __call__(self, change, dt, temperature=0.0, F=None, element="solid"):
        if F is not None:
            self.state[-9:] = F.T.ravel()
        cm, unused, es = np.array(self.constants, float), np.zeros(9), np.zeros((6, 6))
        newer, whole = self.library.source.stem == "lsdyna", self.library.integer
        self.change = change.copy()
        reject, first = np.zeros(1, whole), [cm, self.change, self.stress, 0.0, self.state]
        when, no = [5 / 6, element, 0.0, 20.0 + temperature], np.zeros(1, whole)
        failed, number = np.zeros(1, whole), np.array([self.element], np.int64)
        last = [failed, unused, *[no] * newer, unused, unused, self.length, number]
        self.library.call("umat41", [*first, float(dt), *when, *last, *[reject] * newer], 5)
        last = [es, unused, *[no] * newer, no, unused, unused]
        self.library.call("utan41", [*first, float(dt), *[no] * newer, *when, *last], 5)
        self.deleted = bool(failed[0])
        return es.T, bool(reject[0])


def stop_message(capfd, call):
    """What a call prints before it stops its process."""
    capfd.readouterr()
    if not (child := os.fork()):
        try:
            call()
        finally:
            os._exit(0)
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 1
    return capfd.readouterr().out


forks = pytest.mark.filterwarnings("ignore:This process .* is multi-threaded")

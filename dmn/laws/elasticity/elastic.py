"""Linear elasticity."""

from typing import Any, Self

import numpy as np
from pydantic import field_validator, model_validator

from dmn.base.errors import InputError
from dmn.base.physics import (
    WITH_THICKNESS,
    Array,
    check_stiffness,
    elasticity,
    mechanics,
    symmetric,
)
from dmn.base.schema import Number, Positive, as_list
from dmn.kernels.algebra import dot
from dmn.kernels.blocks import rows
from dmn.laws.axes import Direction
from dmn.laws.base import Law, bulk_and_shear, check_poisson_ratio, material_axes

_ORTHOTROPIC = ("E1", "E2", "E3", "nu12", "nu13", "nu23", "G12", "G13", "G23")
_TRANSVERSE = ("E_axial", "E_transverse", "nu_axial", "nu_transverse", "G_axial")
_CUBIC = ("C11", "C12", "C44")
_HEXAGONAL = (*_CUBIC, "C13", "C33")
_VOIGT = (*_HEXAGONAL, "C22", "C23", "C55", "C66")
_FORMS = ("E", "nu"), _TRANSVERSE, _ORTHOTROPIC, _VOIGT, ("voigt_stiffness",), ("stiffness",)


class Elastic(Law):
    """σ = C ε: isotropic, transversely isotropic, orthotropic, or with any stiffness.

    nu12 is the contraction along axis 2 under tension along axis 1, and `nu_axial` is that too.
    `C11` and so on are Voigt's constants, as handbooks list them: three for a cubic crystal, five
    for one that is hexagonal about axis 3, or nine. `voigt_stiffness` is the matrix of those, and
    `stiffness` is Mandel's. A 3 × 3 matrix is used as it is, in plane strain and stress alike.
    """

    name = "elastic"
    hencky = True
    vectorized = True

    E: Positive | None = None
    nu: Number | None = None
    stiffness: tuple[tuple[Number, ...], ...] | None = None
    E1: Positive | None = None
    E2: Positive | None = None
    E3: Positive | None = None
    nu12: Number | None = None
    nu13: Number | None = None
    nu23: Number | None = None
    G12: Positive | None = None
    G13: Positive | None = None
    G23: Positive | None = None
    E_axial: Positive | None = None
    E_transverse: Positive | None = None
    nu_axial: Number | None = None
    nu_transverse: Number | None = None
    G_axial: Positive | None = None
    C11: Positive | None = None
    C22: Positive | None = None
    C33: Positive | None = None
    C12: Number | None = None
    C13: Number | None = None
    C23: Number | None = None
    C44: Positive | None = None
    C55: Positive | None = None
    C66: Positive | None = None
    voigt_stiffness: tuple[tuple[Number, ...], ...] | None = None

    _from_array = field_validator("stiffness", "voigt_stiffness", mode="before")(as_list)

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = {name for form in _FORMS for name in form if getattr(self, name) is not None}
        forms = [form for form in (_CUBIC, _HEXAGONAL, *_FORMS) if given and given <= set(form)]
        if not forms:
            raise InputError("give either " + "; or ".join(", ".join(form) for form in _FORMS))
        if missing := [name for name in forms[0] if name not in given]:
            raise InputError(f"'{missing[0]}' is missing; give all of {', '.join(forms[0])}")
        if self.nu is not None:
            check_poisson_ratio(self.nu)
        matrix = self.stiffness if self.voigt_stiffness is None else self.voigt_stiffness
        if matrix is not None:
            if any(len(row) != len(matrix) for row in matrix):
                raise InputError("the stiffness must be a square matrix")
            elasticity(len(matrix))
        if self.nu_transverse is not None and not -1 < self.nu_transverse < 1:
            raise InputError(f"nu_transverse must be between -1 and 1, not {self.nu_transverse}")
        if self.E_axial and self.alpha[1] != self.alpha[2]:
            raise InputError("alpha is in the material's axes: [axial, transverse, transverse]")
        check_stiffness(self.matrix())
        return self

    def along_fibres(self, direction: Direction | None) -> Self:
        if self.E_axial is None or self.axis is not None:
            return self
        if direction is None:
            raise InputError(
                "no fibre direction is recorded here. If all fibres run along one, give it to the "
                "law: for the discs of a 2D cell, add axis = [0, 0, 1]. Fibres in many directions "
                "need a cell with material axes, and its DNS or its coupled network"
            )
        return self.model_copy(update={"axis": direction})

    def matrix(self) -> Array:
        """The Mandel stiffness in the cell's axes: 6 × 6, unless it was given as 3 × 3."""
        C, axes = self._in_material_axes(), material_axes(self)
        if axes is None:
            return C
        if len(C) == 3 and abs(axes[2, 2]) < 1 - 1e-12:
            raise InputError("a 3 × 3 stiffness can only turn in its plane; give 6 × 6")
        Q = mechanics(3).rotation(axes) if len(C) == 6 else mechanics(2).rotation(axes[:2, :2])
        return Q @ C @ Q.T

    def _in_material_axes(self) -> Array:
        if self.stiffness is not None:
            return np.array(self.stiffness)
        if self.voigt_stiffness is not None or self.C11 is not None:
            voigt = self._from_constants() if self.C11 else np.array(self.voigt_stiffness)
            scale = elasticity(len(voigt)).scale
            return voigt * np.outer(scale, scale)
        if self.E is not None and self.nu is not None:
            return isotropic_stiffness(*bulk_and_shear(self.E, self.nu))
        E1, E2, E3, nu12, nu13, nu23, G12, G13, G23 = (getattr(self, key) for key in _ORTHOTROPIC)
        if self.E_axial is not None:
            E1, E2, nu12, nu23, G12 = (getattr(self, key) for key in _TRANSVERSE)
            E3, nu13, G13, G23 = E2, nu12, G12, E2 / (2 + 2 * nu23)
        compliance = np.diag([1 / E1, 1 / E2, 1 / E3, 0.5 / G23, 0.5 / G13, 0.5 / G12])
        for (i, j), entry in {(0, 1): nu12 / E1, (0, 2): nu13 / E1, (1, 2): nu23 / E2}.items():
            compliance[i, j] = compliance[j, i] = -entry
        check_stiffness(compliance)
        return np.linalg.inv(compliance)

    def _from_constants(self) -> Array:
        C11, C12, C44, C13, C33, C22, C23, C55, C66 = (getattr(self, key) for key in _VOIGT)
        if C22 is None:
            C22, C55, C66 = C11, C44, C44 if C33 is None else (C11 - C12) / 2
            C13, C23, C33 = (C12, C12, C11) if C33 is None else (C13, C13, C33)
        voigt = np.diag([0.0, 0.0, 0.0, C44, C55, C66])
        voigt[:3, :3] = [[C11, C12, C13], [C12, C22, C23], [C13, C23, C33]]
        return voigt

    def parameters(self, dim: int) -> Array:
        matrix = symmetric(self.matrix())
        if len(matrix) == 6:
            kept = WITH_THICKNESS if dim == 2 else list(range(6))
            return matrix[np.ix_(kept, kept)].ravel()
        if dim == 3:
            raise InputError("the stiffness is 3 × 3, but a 3D problem needs 6 × 6")
        # Axis 3 is uncoupled, so that plane stress finds the same in-plane response.
        padded = np.eye(4) * matrix[0, 0]
        padded[np.ix_([0, 1, 3], [0, 1, 3])] = matrix
        return padded.ravel()

    @staticmethod
    def update(
        parameters: Any,
        strain: Any,
        state: Any,
        dt: float,
        stress: Any,
        tangent: Any,
        new_state: Any,
    ) -> None:
        stiffness = rows(parameters, parameters, (strain,))
        for i in range(len(strain)):
            stress[i] = dot(stiffness[i], strain)
            for j in range(len(strain)):
                tangent[i, j] = stiffness[i, j]


def isotropic_stiffness(bulk: Any, shear: Any) -> Array:
    """Mandel matrices (..., 6, 6)."""
    volumetric = np.outer(mechanics(3).identity, mechanics(3).identity) / 3
    deviatoric = np.eye(6) - volumetric
    return np.multiply.outer(3 * bulk, volumetric) + np.multiply.outer(2 * shear, deviatoric)

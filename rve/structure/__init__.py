"""A network as the material of a part, in dolfinx."""

from rve.structure.material import QuadratureMaterial
from rve.structure.solver import DisplacementSolver, Force, History
from rve.structure.supports import displacement_space, support, support_where

__all__ = [
    "DisplacementSolver",
    "Force",
    "History",
    "QuadratureMaterial",
    "displacement_space",
    "support",
    "support_where",
]

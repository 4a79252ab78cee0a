"""A weave's case, whose yarn has the effective properties of a ply."""

from typing import Any

from dmn.base.disk.files import PathLike
from dmn.base.errors import InputError
from dmn.base.physics import mechanics
from dmn.data.cases.case import Case, as_case
from dmn.laws.elasticity.elastic import Elastic
from dmn.models.interface import Model
from dmn.models.loading import as_network
from dmn.online.homogenization import homogenize


def weave_case(ply: Model | PathLike, case: Case | PathLike) -> Case:
    """The case with the ply as an elastic phase 1, along axis 1, and its matrix as phase 2."""
    ply, case = as_network(ply), as_case(case)
    if ply.dim != 3 or ply.fibres.direction is None or ply.fibres.phase is None:
        raise InputError(
            "a yarn needs a 3D network of aligned fibres in one matrix, as `fibres` is"
        )
    mixture = case.mixture_in(ply)
    mixture.check_mechanical()
    found = homogenize(ply, Case(case.laws, source=case.source)).seen_from(ply.fibres.laying_axes)
    constants: dict[str, Any] = {"stiffness": found.stiffness, "density": found.density}
    if found.expansion is not None:
        constants["alpha"] = mechanics(3).to_tensor(found.expansion).diagonal().tolist()
    if found.conductivity is not None:
        constants["conductivity"] = found.conductivity.diagonal().tolist()
    (matrix,) = (law for label, law in mixture.laws.items() if label != ply.fibres.phase)
    return case.with_laws({"1": Elastic(**constants), "2": matrix})

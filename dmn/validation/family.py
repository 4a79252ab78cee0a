"""Measuring a family on cells that it never saw, beside the scatter between such cells."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import TypeVar

import numpy as np

from dmn.base.errors import InputError
from dmn.base.physics import Array
from dmn.data.comparing.comparison import compare
from dmn.data.examples import Example
from dmn.data.members import Member
from dmn.models.interface import Model, Varying
from dmn.models.provenance import ElasticCheck, PathCheck, stored
from dmn.validation.checks import check_on_cells
from dmn.validation.elastic import evaluate, sample_errors
from dmn.validation.identity import materials_key

_Family = TypeVar("_Family", bound=Varying)
ERROR_KEYS = "errors", "conduction_errors"


def check_family(
    family: _Family, members: Sequence[Member], before: Varying | None = None
) -> _Family:
    """The family with its errors on these cells, in place of those that it had.

    Cells of equal parameters, phases and paths also give their scatter. With `before`, that
    family's errors on the same paths are noted too.
    """
    if not members:
        raise InputError("there are no cells to check the family on")
    if seen := sum(member.data.cell in family.model.provenance.source.cells for member in members):
        raise InputError(
            f"the family was fitted to {seen} of these cells, so they are not held out"
        )
    groups: dict[str, list[tuple[Member, Example]]] = defaultdict(list)
    for member in members:
        for example in member.examples:
            groups[materials_key(family.model, example.case)].append((member, example))
    checks = [stored(_path_check(family, group, before)) for group in groups.values()]
    return with_linear_errors(family, members, "validation").with_meta(checks=checks)


def with_linear_errors(family: _Family, members: Sequence[Member], role: str) -> _Family:
    """The family with its errors on the members' elastic samples, and on any of conduction."""
    conducting = [m._replace(data=m.data.conduction) for m in members if m.data.conduction]
    for key, group in zip(ERROR_KEYS, (members, conducting), strict=True):
        if group:
            record = {role: stored(elastic_check(family, group))}
            family = family.with_meta(**{key: family.meta.get(key, {}) | record})
    return family


def elastic_errors(family: Varying, member: Member) -> Array:
    return evaluate(family.select(**member.values), member.data).errors


def elastic_check(family: Varying, members: Sequence[Member]) -> ElasticCheck:
    errors = np.concatenate([elastic_errors(family, member) for member in members])
    differences = np.ravel([error for _, error in elastic_scatter(members)])
    return ElasticCheck(
        mean_error=float(errors.mean()),
        max_error=float(errors.max()),
        samples=len(errors),
        contrast=float(max(member.data.contrasts().max() for member in members)),
        scatter=(float(differences.mean()), float(differences.max())) if len(differences) else None,
    )


def elastic_scatter(members: Sequence[Member]) -> Iterator[tuple[Member, float]]:
    """For each sample of two cells of equal parameters, yield the first and their difference."""
    for a, b in combinations(members, 2):
        if _equal_parameters(a, b) and np.array_equal(a.data.stiffness, b.data.stiffness):
            for error in sample_errors(b.data.homogenized, a.data):
                yield a, error


def _path_check(
    family: Varying, paths: list[tuple[Member, Example]], before: Varying | None
) -> PathCheck:
    def trees(source: Varying) -> list[Model]:
        return [source.select(**member.values) for member, _ in paths]

    examples = [example for _, example in paths]
    earlier = trees(before) if before else None
    check = check_on_cells(trees(family), examples, earlier, held_out=True)
    differences = [
        compare(first.curve, second.curve, first.case).error
        for (a, first), (b, second) in combinations(paths, 2)
        if _equal_parameters(a, b) and first.case.fingerprint() == second.case.fingerprint()
    ]
    scatter = (float(np.median(differences)), max(differences)) if differences else None
    return check.model_copy(update={"scatter": scatter})


def _equal_parameters(a: Member, b: Member) -> bool:
    comparable = a is not b and a.values.keys() == b.values.keys()
    return comparable and all(np.array_equal(a.values[name], b.values[name]) for name in a.values)

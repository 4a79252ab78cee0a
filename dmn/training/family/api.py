"""Training a family on linear-elastic results of many cells, and calibrating it on their paths."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dmn.base.console import Progress, no_progress
from dmn.base.errors import InputError
from dmn.base.physics import Array
from dmn.data.members import Member
from dmn.laws.elasticity.void import VOID
from dmn.models.family.family import Family
from dmn.models.family.pattern import Pattern
from dmn.models.family.ranges import Ranges
from dmn.models.provenance import TrainingData, stored
from dmn.training.family.draft import FamilyDraft
from dmn.training.family.misfit import FamilyMisfit
from dmn.training.family.repeated_eigenvalues import repeated_eigenvalue_paths
from dmn.training.family.rotated_samples import rotated_elastic_samples, rotated_paths
from dmn.training.fitting.draft import single_leaf
from dmn.training.fitting.least_squares import Fit, minimize
from dmn.training.growing.growth import random_normals
from dmn.training.growing.regrowth import SLACK, exchange_leaves, with_best_layers
from dmn.training.growing.ties import best_fit
from dmn.training.threads import fitting_threads
from dmn.validation.family import ERROR_KEYS, with_linear_errors

_FRACTION_TOLERANCE = 0.01
ROUNDS = 6
TURNS = 2


class _Tuning(NamedTuple):
    ridge: float = 0.5
    """A linear term's ridge penalty is this, over the square root of the number of cells."""
    ridge_growth: float = 5.0
    """The terms of the highest order are penalised so many times more."""
    growth: float = 0.15
    """Each round adds this share of the tree's leaves."""
    iterations: int = 8
    starts: int = 4
    """The first few laminates decide which local minimum the fit ends in, so several are tried."""
    start_leaves: int = 10
    """Each start is grown to so many leaves in its mirrored part before the best is chosen."""


_TUNING = _Tuning()


def train_family(
    members: Sequence[Member],
    ranges: Ranges,
    leaves: int = 64,
    *,
    order: int = 2,
    turns: int = TURNS,
    seed: int = 0,
    progress: Progress = no_progress,
) -> Family:
    """Grow a tree whose log weights and normals are polynomials of that `order`.

    Where a member's symmetry allows, each result is also fitted in about `turns` random rotations.
    """
    _check_members(members)
    _check_turns(turns)
    rng = np.random.default_rng(seed)
    family = _initial_family(members, ranges, order, rng)
    draft, images = _draft(family, members), len(family.pattern.signs)
    if leaves % images or leaves < images * draft.leaves:
        raise InputError(
            f"this family's tree is {images} mirror images of {draft.leaves} leaves or more, "
            f"so it cannot have {leaves}"
        )
    with fitting_threads() as pool:
        results = rotated_elastic_samples(family, members, turns, rng)
        misfit = FamilyMisfit(results, len(family.phases), _ridges(family, members), pool)

        def grown(draft: FamilyDraft, size: int) -> FamilyDraft:
            draft = minimize(misfit, misfit.rescaled(draft).draft, _TUNING.iterations).draft
            while (lacking := size - draft.leaves) > 0:
                count = min(max(round(_TUNING.growth * draft.leaves), 1), lacking)
                larger = with_best_layers(misfit, misfit.rescaled(draft).draft, count, rng)
                fit = minimize(misfit, larger, _TUNING.iterations)
                for ranked in (False, True):
                    fit = best_fit([fit, exchange_leaves(misfit, fit.draft, ranked, rng)])
                draft = fit.draft
                if draft.leaves > _TUNING.start_leaves or draft.leaves == leaves // images:
                    progress(images * draft.leaves, leaves)
            return draft

        others = (_initial_family(members, ranges, order, rng) for _ in range(_TUNING.starts - 1))
        starts, size = [draft, *(_draft(other, members) for other in others)], leaves // images
        fits = (misfit.rescaled(grown(start, min(size, _TUNING.start_leaves))) for start in starts)
        draft = best_fit(fits).draft
        draft = minimize(misfit, grown(draft, size), 4 * _TUNING.iterations).draft
    return _finished(family, draft, members, seed=seed)


def calibrate_family(
    family: Family,
    members: Sequence[Member],
    *,
    rounds: int = ROUNDS,
    turns: int = TURNS,
    elastic_weight: float = 1.0,
    seed: int = 0,
    progress: Progress = no_progress,
) -> Family:
    """A family of the same size, fitted to the members' examples and to their elastic data.

    A cell's elastic samples count `elastic_weight` times as much as a cell's curves.
    """
    _check_members(members, family)
    _check_turns(turns)
    if not 0 < elastic_weight < np.inf:
        raise InputError(f"the elastic weight must be positive, not {elastic_weight}")
    if not any(member.examples for member in members):
        raise InputError("there are no curves to calibrate on")
    rng = np.random.default_rng(seed)
    with fitting_threads() as pool:
        results = rotated_elastic_samples(family, members, turns, rng, elastic_weight)
        results += rotated_paths(family, members, turns, rng)
        count, ridges = len(family.phases), _ridges(family, members)
        misfit = FamilyMisfit(results, count, ridges, pool)
        fit = _refitted(misfit, _draft(family, members), SLACK)
        for done in range(rounds):
            progress(done + 1, rounds + 2)
            fit = misfit.rescaled(fit.draft)
            trial = exchange_leaves(misfit, fit.draft, done % 2 == 0, rng)
            fit = best_fit([fit, trial])
        fit = _refitted(misfit, fit.draft, SLACK / 5)
        progress(rounds + 1, rounds + 2)
        if synthetic := repeated_eigenvalue_paths(
            replace(family, pattern=fit.draft.pattern()), members, rng
        ):
            misfit = FamilyMisfit(results + synthetic, count, ridges, pool)
            fit = _refitted(misfit, fit.draft, SLACK / 5)
        progress(rounds + 2, rounds + 2)
    return _finished(family, fit.draft, members, calibration={"seed": seed, "rounds": rounds})


def _refitted(misfit: FamilyMisfit, draft: FamilyDraft, slack: float) -> Fit[FamilyDraft]:
    draft = misfit.rescaled(draft).draft
    return minimize(misfit, draft, _TUNING.iterations, gain=0, damping=1, slack=slack)


def _finished(
    family: Family, draft: FamilyDraft, members: Sequence[Member], **notes: Any
) -> Family:
    """The family with the fitted pattern. Its earlier errors and checks no longer hold."""
    family, source = replace(family, pattern=draft.pattern()), family.model.provenance.source
    cells = sorted({*source.cells, *(member.data.cell for member in members if member.data.cell)})
    data = stored(source.model_copy(update={"cells": tuple(cells)}))
    meta = {key: value for key, value in family.meta.items() if key not in ERROR_KEYS}
    family = replace(family, meta=meta | {"data": data, "checks": []} | notes)
    return with_linear_errors(family, members, "training")


def _check_members(members: Sequence[Member], family: Family | None = None) -> None:
    if not members:
        raise InputError("there are no cells to fit the family to")
    dim, phases = (family or members[0].data).dim, (family or members[0].data).phases
    if any((member.data.dim, set(member.data.phases)) != (dim, set(phases)) for member in members):
        raise InputError(f"every cell must be {dim}D, with the phases {', '.join(phases)}")
    own_axes = family.pattern.axes is not None if family else members[0].data.in_fibre_axes
    if any(member.data.in_fibre_axes and not own_axes for member in members):
        raise InputError("some cells' fibres have their own axes, but the family's have none")
    filler = phases[family.pattern.filler if family else _filler(phases)]
    for values, data, *_ in members:
        if data.axes is not None:
            raise InputError("a family's phases have no axes of their own; use data.in_cell_axes()")
        known = None if data.fractions is None else data.fractions[data.phases.index(filler)]
        if known is not None and abs(known - values.get("fraction", known)) > _FRACTION_TOLERANCE:
            raise InputError(f"the cell of {values} has {known:.4g} of phase '{filler}'")


def _check_turns(turns: int) -> None:
    if turns < 1:
        raise InputError(f"the number of turns must be at least 1, not {turns}")


def _filler(phases: tuple[str, ...]) -> int:
    return phases.index(VOID) if VOID in phases else 0


def _initial_family(
    members: Sequence[Member], ranges: Ranges, order: int, rng: np.random.Generator
) -> Family:
    """Enclose the filler in layers of the other phases, as a laminate with a void bears no load."""
    data, prismatic = members[0].data, members[0].symmetry.prismatic
    if len(data.phases) < 2:
        raise InputError("a family needs cells of two phases or more")
    filler = _filler(data.phases)
    part, others = single_leaf(filler, data.dim), np.delete(np.arange(len(data.phases)), filler)
    phases = np.resize(others, max(len(others), data.dim)).tolist()
    for phase, normal in zip(phases, random_normals(len(phases), data.dim, rng), strict=True):
        part = part.with_layer(2 * part.leaves - 2, phase, normal * _normal_axes(members), 0.3)
    terms = ranges.polynomial(order)
    first = np.eye(len(terms))[0]
    mirrors = (0,) if prismatic else tuple(range(1, data.dim))
    log_weights = np.outer(np.log(part.weights), first)
    normals = part.normals[:, None] * first[:, None]
    along = np.cross(*part.normals[:2]) if data.in_fibre_axes else None
    axes = None if along is None else np.outer(first, along)[None]
    pattern = Pattern(part.leaf_phase, log_weights, part.children, normals, mirrors, filler, axes)
    fibres = (0.0, 0.0, 1.0) if prismatic else None
    source = TrainingData(
        fibre_direction=fibres, any_orientation=ranges.orientation, fibre_axes=data.in_fibre_axes
    )
    return Family(data.phases, ranges, terms, pattern, {"data": stored(source)})


def _ridges(family: Family, members: Sequence[Member]) -> Array:
    orders = np.array([len(term) for term in family.terms[1:]])
    rise = (orders - 1) / (orders.max(initial=2) - 1)
    return _TUNING.ridge * _TUNING.ridge_growth**rise / np.sqrt(len(members))


def _draft(family: Family, members: Sequence[Member]) -> FamilyDraft:
    mid_fraction = sum(family.ranges.numbers["fraction"]) / 2
    return FamilyDraft.of(family.pattern, mid_fraction, _normal_axes(members))


def _normal_axes(members: Sequence[Member]) -> Array:
    return np.array([1.0, 1.0, not members[0].symmetry.prismatic])[: members[0].data.dim]

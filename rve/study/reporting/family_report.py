"""The report of a family's study."""

from collections.abc import Iterator

import numpy as np

from dmn.base.console import percent
from dmn.data.cases.case import Case
from dmn.data.members import Member
from dmn.models.family.family import Family
from dmn.online.homogenization import homogenize
from dmn.plotting.curves import draw_by_step, worst_column
from dmn.plotting.style import panels
from dmn.validation.budget import Budget, coarse_family_mesh
from dmn.validation.family import elastic_errors, elastic_scatter
from dmn.validation.identity import materials_key
from dmn.validation.paths import measure
from dmn.validation.summary import error_rows
from rve.campaigns.design.sweep_design import TRIANGLE
from rve.campaigns.sweep import typical_cell
from rve.cells.plot import draw_cell
from rve.study.family_plan import FAMILY_FILE, FamilyPlan
from rve.study.reporting.figures import Captioned
from rve.study.reporting.report import embedded, page

_PANEL = (3.9, 3.0)
_POOR = 0.1


def render_family_report(
    plan: FamilyPlan,
    family: Family,
    cases: dict[str, Case],
    fitted: list[Member],
    tests: list[Member],
) -> str:
    ranges, checks = family.ranges, family.model.provenance.checks
    options = [
        f"--{'fraction ' if name == 'fraction' else f'set {name}='}{sum(own) / 2:g}"
        for name, own in ranges.numbers.items()
    ] + ["--orientation 0.6,0.3,0.1"] * ranges.orientation
    cautions = ["Its nonlinear response was not measured; add a case to the study."] * (not checks)
    if any(own.max_error > max(_POOR, *(own.scatter or ())) for own in checks):
        cautions.append("Its worst error is large; give it more leaves, cells and paths.")
    if warning := coarse_family_mesh(family.model.provenance):
        cautions.append(f"T{warning[1:]}.")
    facts = *family.summary(), *error_rows(family.model.provenance)
    return page(
        "family",
        title=plan.title,
        file=FAMILY_FILE,
        command=f"dmn select {FAMILY_FILE} {' '.join(options)} -o net.json",
        findings=list(_findings(family, cases, tests)),
        cautions=cautions,
        overview=embedded(_overview(plan, family, cases)),
        tests=embedded([*_elastic(family, fitted, tests), *_walks(family, cases, tests)]),
        rows=[[name, str(value)] for name, value in facts],
    )


def _findings(family: Family, cases: dict[str, Case], tests: list[Member]) -> Iterator[str]:
    own = family.model.provenance.elastic["validation"]
    assert own.mean_error is not None and own.max_error is not None and own.scatter
    yield (
        f"On {len(tests)} other cells, its mean elastic error is {percent(own.mean_error)} and the "
        f"worst {percent(own.max_error)}. Their own mean scatter is {percent(own.scatter[0])}."
    )
    names = {materials_key(family.model, case): name for name, case in cases.items()}
    for check in family.model.provenance.checks:
        assert check.materials and check.scatter
        yield (
            f"With the laws of {names[check.materials]}, its worst error on {len(check.paths)} "
            f"paths is {percent(check.max_error)}, and the median {percent(check.median_error)}. "
            f"The worst scatter is {percent(check.scatter[1])}, at strains to {check.strain:.3g}."
        )
        if dns := family.model.provenance.dns_errors.get(check.materials):
            yield f"With those laws, the typical errors are: {Budget.of(dns, [check])}."


def _overview(plan: FamilyPlan, family: Family, cases: dict[str, Case]) -> Iterator[Captioned]:
    figure, (axes,) = panels(1, size=_PANEL)
    draw_cell(axes, typical_cell(plan.sweep))
    yield "A cell in the middle of the ranges.", figure
    middle = {name: own[0] for name, own in family.ranges.middle.values.items()}
    fractions = np.linspace(*family.ranges.numbers["fraction"], 25)
    for title, case in cases.items():
        trees = (family.select(**middle | {"fraction": own}) for own in fractions)
        constants = [homogenize(own, Case(case.laws, case.segments)).engineering for own in trees]
        figure, (axes,) = panels(1, size=_PANEL)
        for name in (own for own in constants[0] if own[0] in "EG"):
            axes.plot(fractions, [own[name] for own in constants], label=name)
        axes.set(xlabel="fraction", ylabel="modulus", ylim=0)
        axes.legend(fontsize="small", ncols=2)
        yield (
            f"The moduli with the laws of {title}, and any other parameter as in that cell.",
            figure,
        )


def _elastic(family: Family, fitted: list[Member], tests: list[Member]) -> Iterator[Captioned]:
    errors = 100 * np.array([elastic_errors(family, own) for own in tests])
    figure, (axes,) = panels(1, size=_PANEL)
    fractions = np.repeat([own.values["fraction"] for own in tests], errors.shape[1])
    axes.plot(fractions, errors.ravel(), ".", label="error")
    scatter = [(member.values["fraction"], 100 * own) for member, own in elastic_scatter(tests)]
    axes.plot(*np.transpose(scatter), "k+", ms=4, label="scatter")
    axes.set(xlabel="fraction", ylabel="%", ylim=0)
    axes.legend(fontsize="small")
    yield "The elastic error of each sample.", figure
    if family.ranges.orientation:
        figure, (axes,) = panels(1, size=_PANEL)
        axes.fill(*TRIANGLE[:, :2].T, fill=False, color="0.7")
        seen, unseen = (
            np.array([one.values["orientation"] for one in own]) for own in (fitted, tests)
        )
        axes.plot(*seen[:, :2].T, "k.", ms=2)
        order = np.argsort(worst := errors.max(axis=1))
        figure.colorbar(axes.scatter(*unseen[order, :2].T, c=worst[order], vmin=0), label="%")
        axes.set(xlabel="A11", ylabel="A22")
        yield "The worst elastic error over the orientation. It was fitted to the dots.", figure


def _walks(family: Family, cases: dict[str, Case], tests: list[Member]) -> Iterator[Captioned]:
    for title, case in cases.items():
        found = [
            (measure(family.select(**member.values), walk), member, walk)
            for member in tests
            for walk in member.examples
            if walk.case.materials == case.materials
        ]
        found.sort(key=lambda own: own[0].comparison.error)
        for kind, place in (("worst", -1), ("median", len(found) // 2)) if found else ():
            measured, member, walk = found[place]
            figure, (axes,) = panels(1, size=_PANEL)
            column = worst_column(walk.curve, measured.curve)
            draw_by_step(axes, {"DNS": walk.curve, "family": measured.curve}, column)
            axes.legend(fontsize="small")
            yield (
                f"The {kind} path with the laws of {title}, at a fraction of "
                f"{member.values['fraction']:.3f}: {column}, where its error is largest.",
                figure,
            )

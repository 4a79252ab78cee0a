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
from rve.study.reporting.figures import PANEL_SIZE, Captioned
from rve.study.reporting.report import embedded, page

_LARGE_ERROR = 0.1


def render_family_report(
    plan: FamilyPlan,
    family: Family,
    cases: dict[str, Case],
    fitted: list[Member],
    tests: list[Member],
) -> str:
    ranges, checks = family.ranges, family.model.provenance.checks
    options = [
        f"--{'fraction ' if name == 'fraction' else f'set {name}='}{sum(limits) / 2:g}"
        for name, limits in ranges.numbers.items()
    ] + ["--orientation 0.6,0.3,0.1"] * ranges.orientation
    cautions = ["Its nonlinear response was not measured; add a case to the study."] * (not checks)
    if any(check.max_error > max(_LARGE_ERROR, *(check.scatter or ())) for check in checks):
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
        tests=embedded([*_elastic(family, fitted, tests), *_curves(family, cases, tests)]),
        rows=[[name, str(value)] for name, value in facts],
    )


def _findings(family: Family, cases: dict[str, Case], tests: list[Member]) -> Iterator[str]:
    elastic = family.model.provenance.elastic["validation"]
    mean, worst, scatter = elastic.mean_error, elastic.max_error, elastic.scatter
    assert mean is not None and worst is not None and scatter
    yield (
        f"On {len(tests)} other cells, its mean elastic error is {percent(mean)} and the "
        f"worst {percent(worst)}. Their own mean scatter is {percent(scatter[0])}."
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
    figure, (axes,) = panels(1, size=PANEL_SIZE)
    draw_cell(axes, typical_cell(plan.sweep))
    yield "A cell in the middle of the ranges.", figure
    middle = {name: array[0] for name, array in family.ranges.middle.values.items()}
    fractions = np.linspace(*family.ranges.numbers["fraction"], 25)
    for title, case in cases.items():
        trees = (family.select(**middle | {"fraction": fraction}) for fraction in fractions)
        unrotated = Case(case.laws, case.segments)
        constants = [homogenize(tree, unrotated).engineering for tree in trees]
        figure, (axes,) = panels(1, size=PANEL_SIZE)
        for name in (key for key in constants[0] if key[0] in "EG"):
            axes.plot(fractions, [row[name] for row in constants], label=name)
        axes.set(xlabel="fraction", ylabel="modulus", ylim=0)
        axes.legend(fontsize="small", ncols=2)
        caption = f"The moduli with the laws of {title}, and any other parameter as in that cell."
        yield caption, figure


def _elastic(family: Family, fitted: list[Member], tests: list[Member]) -> Iterator[Captioned]:
    errors = 100 * np.array([elastic_errors(family, member) for member in tests])
    figure, (axes,) = panels(1, size=PANEL_SIZE)
    fractions = np.repeat([member.values["fraction"] for member in tests], errors.shape[1])
    axes.plot(fractions, errors.ravel(), ".", label="error")
    scatter = [(member.values["fraction"], 100 * value) for member, value in elastic_scatter(tests)]
    axes.plot(*np.transpose(scatter), "k+", ms=4, label="scatter")
    axes.set(xlabel="fraction", ylabel="%", ylim=0)
    axes.legend(fontsize="small")
    yield "The elastic error of each sample.", figure
    if family.ranges.orientation:
        figure, (axes,) = panels(1, size=PANEL_SIZE)
        axes.fill(*TRIANGLE[:, :2].T, fill=False, color="0.7")
        seen = np.array([member.values["orientation"] for member in fitted])
        unseen = np.array([member.values["orientation"] for member in tests])
        axes.plot(*seen[:, :2].T, "k.", ms=2)
        order = np.argsort(worst := errors.max(axis=1))
        figure.colorbar(axes.scatter(*unseen[order, :2].T, c=worst[order], vmin=0), label="%")
        axes.set(xlabel="A11", ylabel="A22")
        yield "The worst elastic error over the orientation. It was fitted to the dots.", figure


def _curves(family: Family, cases: dict[str, Case], tests: list[Member]) -> Iterator[Captioned]:
    for title, case in cases.items():
        results = [
            (measure(family.select(**member.values), path), member, path)
            for member in tests
            for path in member.examples
            if path.case.materials == case.materials
        ]
        results.sort(key=lambda entry: entry[0].comparison.error)
        for kind, index in (("worst", -1), ("median", len(results) // 2)) if results else ():
            measured, member, path = results[index]
            figure, (axes,) = panels(1, size=PANEL_SIZE)
            column = worst_column(path.curve, measured.curve)
            draw_by_step(axes, {"DNS": path.curve, "family": measured.curve}, column)
            axes.legend(fontsize="small")
            yield (
                f"The {kind} path with the laws of {title}, at a fraction of "
                f"{member.values['fraction']:.3f}: {column}, where its error is largest.",
                figure,
            )

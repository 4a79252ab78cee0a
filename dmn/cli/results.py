"""How the `dmn` and `rve` commands print and draw a stiffness or a curve."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from dmn.base.console import note, print_json, print_table
from dmn.base.disk.files import check_output
from dmn.base.errors import InputError, SolveError
from dmn.base.physics import Array
from dmn.data.curves.curve import Curve, save_solution
from dmn.laws.failure import FAILURE_INDEX
from dmn.online.homogenization import Homogenized

_PLANES = {
    None: "",
    "stress": ", in plane stress",
    "strain": ", in plane strain: the thickness is held, unlike in a tensile test",
}


def check_outputs(plot: Path | None, output: Path | None, *inputs: Path) -> None:
    """Refuse a bad output or picture file before any work is done."""
    if output:
        check_output(output, *inputs)
    if plot:
        from dmn.plotting.style import check_format

        check_format(plot)
        check_output(plot, *inputs)
        if output and plot.resolve() == output.resolve():
            raise InputError(f"{plot}: is also the output; choose another name for the picture")


def show_homogenized(
    result: Homogenized, as_json: bool, voigt: bool = False, plot: Path | None = None
) -> None:
    if plot:
        from dmn.plotting.moduli import modulus_figure
        from dmn.plotting.style import save_figure

        save_figure(modulus_figure(result), plot)
    elastic = result.stiffness is not None
    if as_json:
        plane = {"plane": result.plane} if elastic and result.plane else {}
        parts = {
            "engineering": result.engineering | plane or None,
            "stiffness": result.stiffness,
            "fractions": result.fractions,
            "expansion": result.expansion,
            "voigt_stiffness": result.voigt_stiffness if voigt and elastic else None,
            "voigt_expansion": result.voigt_expansion if voigt else None,
            "conductivity": result.conductivity,
            "density": result.density,
        }
        print_json({name: value for name, value in parts.items() if value is not None})
        return
    if elastic:
        _print_elastic(result, voigt)
    if result.conductivity is not None:
        _print_rows("Conductivity", result.conductivity)
    rows = [(f"Fraction of phase {key}", f"{f:.6f}") for key, f in result.fractions.items()]
    print_table(rows if result.density is None else [("Density", f"{result.density:.6g}"), *rows])


def _print_elastic(result: Homogenized, voigt: bool) -> None:
    print(f"Engineering constants{_PLANES[result.plane]}")
    print_table((f"  {name}", f"{value:.6g}") for name, value in result.engineering.items())
    order = " ".join(result.notation.components)
    form = f"Voigt, with engineering shear strains: {order}" if voigt else "Mandel"
    _print_rows(f"Stiffness ({form})", result.voigt_stiffness if voigt else result.stiffness)
    if (expansion := result.voigt_expansion if voigt else result.expansion) is not None:
        _print_rows(f"Thermal expansion ({form})", expansion[None])


def show_solution(solve: Callable[[], Curve], output: Path, plot: Path | None) -> Curve:
    """Solve and save as `save_solution` does, then draw the curve and print a summary line."""
    try:
        curve = save_solution(solve, output)
    except SolveError as error:
        _draw(error.curve, plot)
        raise
    _draw(curve, plot)
    # If the curve goes to a pipe, the summary goes to stderr, so that the table stays clean.
    (print if output.is_file() else note)(f"{_summary(curve)}; the curve is in {output}")
    return curve


def _draw(curve: Curve | None, plot: Path | None) -> None:
    if plot and curve:
        from dmn.plotting.curves import response_figure
        from dmn.plotting.style import save_figure

        save_figure(response_figure(curve), plot)


def _summary(curve: Curve) -> str:
    physics, steps = curve.notation, len(curve) - 1
    strain = _largest(physics.strain_names, curve.strain, physics.undeformed)
    stress = _largest(physics.stress_names, curve.stress, np.zeros(physics.size))
    parts = [
        f"{steps} step{'s' * (steps != 1)}; largest strain: {strain}; largest stress: {stress}"
    ]
    if (phase := curve.failed_phase) is not None:
        parts.append(f"phase '{phase}' fails in the last step")
    elif FAILURE_INDEX in curve.extras:
        parts.append(f"largest failure index: {curve[FAILURE_INDEX][-1]:.3g}")
    return "; ".join(parts)


def _largest(names: tuple[str, ...], values: Array, rest: Array) -> str:
    step, component = divmod(int(np.abs(values - rest).argmax()), len(names))
    if values[step, component] == rest[component]:
        return "none"
    return f"{names[component]} = {values[step, component]:.6g} at step {step}"


def _print_rows(title: str, rows: Array) -> None:
    print(title)
    for row in rows:
        print("".join(f"{entry:15.7g}" for entry in row))

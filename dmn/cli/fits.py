"""How `dmn fit` prints its result."""

import math

from dmn.base.console import percent, print_json, print_table
from dmn.identification.results import Fit


def print_fit(fit: Fit, as_json: bool) -> None:
    if as_json:
        constants = {
            name: x._asdict()
            | {"uncertainty": None if math.isinf(x.uncertainty) else x.uncertainty}
            for name, x in fit.constants.items()
        }
        fields = "name", "held_out", "error", "rms_error", "failure_index"
        tests = [{field: getattr(test, field) for field in fields} for test in fit.tests]
        unfixed = [mix._asdict() for mix in fit.unfixed]
        print_json(
            {"converged": fit.converged, "constants": constants, "tests": tests, "unfixed": unfixed}
        )
        return
    rows = [("Constant", "Start", "Fitted", "Uncertainty")]
    for name, (start, value, uncertainty) in fit.constants.items():
        spread = "unknown" if math.isinf(uncertainty) else f"± {uncertainty:.2g}"
        rows.append((name, f"{start:.6g}", f"{value:.6g}", spread))
    print_table(rows)
    print()
    limited = fit.tests[0].failure_index is not None
    rows = [("Test", "Largest error", "RMS error", "Last failure index" * limited)]
    for test in fit.tests:
        index = "" if test.failure_index is None else f"{test.failure_index:.3g}"
        name = test.name + " (held out)" * test.held_out
        rows.append((name, percent(test.error), percent(test.rms_error), index))
    print_table(rows)
    for changes, further in fit.unfixed:
        mix = ", ".join(f"{name} by {100 * share:+.2g} %" for name, share in changes.items())
        cure = (
            f"This test would: {further}"
            if further
            else "No standard test would, so hold one of these at a known value"
        )
        print(f"\nThe tests do not fix a change of {mix}.\n{cure}.")

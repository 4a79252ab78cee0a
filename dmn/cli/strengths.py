"""How `dmn strength` prints its result."""

from typing import Any

from dmn.base.console import print_json, print_table
from dmn.online.strength import Break, Strength


def print_strength(result: Strength, as_json: bool) -> None:
    turned = [*zip(result.angles.tolist(), result.tension, result.compression, strict=True)]
    if as_json:
        angles = [
            {"angle": x, "tension": _entry(t), "compression": _entry(c)} for x, t, c in turned
        ]
        envelopes = [
            {
                "components": names,
                "points": [
                    {"stress": at, "phase": x} for at, x in zip(stress, phases, strict=True) if x
                ],
            }
            for names, stress, phases in result.envelopes
        ]
        axes = {name: _entry(found) for name, found in result.axes.items()}
        print_json({"axes": axes, "angles": angles, "envelopes": envelopes})
        return
    rows = ((name.replace("_", " ").capitalize(), *_cells(x)) for name, x in result.axes.items())
    print_table([("Test", "Strength", "Strain", "Phase"), *rows])
    print()
    titles = "Angle", "Tension", "Strain", "Phase", "Compression", "Strain", "Phase"
    print_table([titles, *((f"{x:g}", *_cells(t), *_cells(c)) for x, t, c in turned)])


def _entry(found: Break | None) -> dict[str, Any] | None:
    return None if found is None else found._asdict()


def _cells(found: Break | None) -> tuple[str, str, str]:
    return (
        (f"{found.stress:.5g}", f"{found.strain:.4g}", found.phase)
        if found
        else ("no failure", "", "")
    )

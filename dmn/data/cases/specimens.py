"""The loads of mechanical tests: a few strains are driven, and the other stresses are zero."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dmn.base.physics import Array, Physics

_HEATING_STEPS = 5


def strain_driven(
    physics: Physics,
    strains: Mapping[str, Array],
    time: Array | None = None,
    temperature: Array | None = None,
    steps: int = 1,
) -> tuple[list[dict[str, Any]], int]:
    """A segment to each row, and the number of steps that come before those.

    `strains` are by component, as "11". The free specimen is first brought to the first row's
    temperature, and the strains count from there, as a gauge's do.
    """
    letter, heated = physics.strain_names[0][0], temperature is not None and temperature[0] != 0
    columns = {f"d{letter}{name}": np.diff(values, prepend=0) for name, values in strains.items()}
    columns |= {} if time is None else {"time": np.diff(time, prepend=0)}
    columns |= {} if temperature is None else {"temperature": temperature}
    rows = np.transpose([*columns.values()]).tolist()
    segments = [{"steps": steps, **dict(zip(columns, row, strict=True))} for row in rows]
    if heated:
        heating = {"steps": _HEATING_STEPS, "time": 0.0, "temperature": segments[0]["temperature"]}
        segments.insert(0, heating)
    if physics.finite:
        # The shears below the diagonal stay held, which stops a rigid rotation.
        free = {name for name in physics.components if name[0] < name[1]} - strains.keys()
        segments[0] |= {f"P{name}": 0.0 for name in sorted(free)}
    return segments, _HEATING_STEPS * heated

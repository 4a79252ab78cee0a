"""Finding where a measured specimen broke."""

from typing import NamedTuple

import numpy as np

from dmn.base.physics import Array


class _Tuning(NamedTuple):
    sudden_loss: float = 0.15
    """A break loses this share of the peak stress or more. Machines often stop at 20 or 40 %."""
    residual: float = 0.3
    """A specimen that strains on with less than this share of its peak stress is broken."""
    brief: float = 0.1
    """A sudden fall takes at most this share of the rows, and of the time, that came before it."""
    last_strain: float = 0.05
    """A fall in steps takes at most this share of the range of strain."""


_TUNING = _Tuning()


def rows_before_fracture(strain: Array, stress: Array, time: Array | None) -> int | None:
    """The rows before the stress falls for good: suddenly, or to little while the strain goes on.

    Unloading is no fracture: it is no faster than loading was. Nor is relaxation, in which the
    strain holds still and some stress stays for many rows.
    """
    peak = int(np.abs(stress).argmax())
    if peak in (0, len(stress) - 1):
        return None
    size = np.abs(stress) / abs(stress[peak])
    falls = -np.diff(size)
    first = last = steepest = peak + int(falls[peak:].argmax())
    while first > peak and falls[first - 1] > 0.05 * falls[steepest]:
        first -= 1
    while last + 1 < len(falls) and falls[last + 1] > 0.05 * falls[steepest]:
        last += 1
    loss, after = size[first] - size[last + 1], size[last + 1 :]
    advances = np.sign(stress[peak]) * (strain[-1] - strain) / (np.ptp(strain) or 1)
    if (advance := advances[first]) > 1e-3 and size[-1] < _TUNING.residual:
        return first + 1
    # Plies and bundles of fibres break one after the other.
    if loss < _TUNING.sudden_loss < 1 - size[-1] and 1e-3 < advances[peak] < _TUNING.last_strain:
        return peak + 1
    brief = last + 1 - first <= max(_TUNING.brief * first, 3 * (first >= 5))
    if time is not None:
        longest = max(_TUNING.brief, 3 / (first + 1)) * (time[first] - time[0])
        brief &= time[last + 1] - time[first] <= longest
    if not brief or loss < _TUNING.sudden_loss or after.max() > size[first] - loss / 2:
        return None
    if advance < -1e-3 and falls[steepest] < 1.5 * np.abs(falls[:first]).max():
        return None
    relaxes = abs(advance) <= 1e-3 and len(after) > 3 and size[-1] > _TUNING.residual / 3
    return None if relaxes else first + 1

"""Finding where a measured specimen broke: no law here follows that."""

import numpy as np

from dmn.base.notation import Array


def rows_before_fracture(strain: Array, stress: Array) -> int | None:
    """If the stress collapses at the end, while the strain goes on. Unloading is no fracture."""
    peak = int(np.abs(stress).argmax())
    stress, strain = (own * np.sign(stress[peak]) for own in (stress, strain))
    if peak == 0 or stress[-1] >= 0.3 * stress[peak]:
        return None
    drops = -np.diff(stress)
    last = peak + int(drops[peak:].argmax())
    steepest = drops[last]
    while last > peak and drops[last - 1] > 0.05 * steepest:
        last -= 1
    # In relaxation the strain holds still.
    return last + 1 if strain[-1] - strain[last] > 1e-3 * np.ptp(strain) else None

"""A picture of a step's fields."""

import numpy as np
from matplotlib.figure import Figure

from dmn.base.physics import Array, Physics
from dmn.laws.mixture import Mixture
from dmn.plotting.style import panels
from rve.cells.cell import Cell
from rve.cells.plot import draw_elements
from rve.dns.output.fields import Snapshot


def fields_figure(cell: Cell, mixture: Mixture, physics: Physics, snapshot: Snapshot) -> Figure:
    """The deformed cell's shear strain, shear stress and, where a law has that, plastic strain."""
    strain, stress = snapshot.strain, physics.to_tensor(snapshot.stress * physics.scale)
    if physics.finite:
        F = physics.to_tensor(strain)
        stress = stress @ F.swapaxes(1, 2) / np.linalg.det(F)[:, None, None]
    kinds = ("Green strain", "Cauchy stress") if physics.finite else ("strain", "stress")
    shown = {
        f"max-shear {kinds[0]}": strain_measures(strain, physics)[1],
        f"max-shear {kinds[1]}": np.ptp(np.linalg.eigvalsh(stress), axis=1) / 2,
    }
    if (plastic := snapshot.named_state.get("equivalent_plastic_strain")) is not None:
        shown["plastic strain"] = plastic
    figure, axes = panels(len(shown), size=(4.8, 4))
    points, solid = cell.points + snapshot.displacement, mixture.solid[cell.element_phase]
    for panel, (label, values) in zip(axes, shown.items(), strict=True):
        limits = tuple(np.quantile(values[solid], [0, 0.995]))
        masked = np.ma.masked_where(~solid, values)
        drawn = draw_elements(panel, cell, points, array=masked, clim=limits, antialiased=False)
        figure.colorbar(drawn, label=label, shrink=0.8, extend="max")
    return figure


def strain_measures(strain: Array, physics: Physics) -> Array:
    """The mean and the max-shear strain (2, n). At finite strain they are of the Green strain."""
    E = physics.to_tensor(strain * physics.scale)
    if physics.finite:
        E = (E.swapaxes(1, 2) @ E - np.eye(physics.dim)) / 2
    principal = np.linalg.eigvalsh(E)
    return np.array([principal.mean(axis=1), np.ptp(principal, axis=1) / 2])

"""Finite-strain plasticity on a published image: python finite_plasticity.py IMAGE CURVE.

Those are the 200 × 200 image and its finite-element curve of uniaxial strain, from the examples of
CRATE (Ferreira and others, BSD-3-Clause).
"""

import numpy as np
from common import ARGUMENTS, OUTPUT, percent, sized
from tables import record

import dmn
import rve

image, published = ARGUMENTS
stretch, stress = np.loadtxt(published, skiprows=1).T
hardening = dmn.PowerLaw(initial=5, coefficient=0.3, exponent=0.4)
laws = {"1": dmn.J2(E=100, nu=0.3, hardening=hardening), "2": dmn.Elastic(E=500, nu=0.19)}
cell, case = rve.load_cell(image), dmn.Case(laws, [{"steps": 20, "F11": 1.2, "F22": 1.0}])
folder = OUTPUT / "finite-plasticity"
coupled = rve.reduce(cell, [case], paths=4, modes=sized(16, 4), tests=0, keep=folder)
curves = {
    "DNS": rve.simulate(cell, case),
    "Tree, linear data only": dmn.predict(
        dmn.train(rve.sample(cell, sized(100, 10)), sized(32, 4)), case
    ),
    "Coupled network, 4 paths": dmn.predict(coupled, case),
}
rows = [["By", "Last P11", "From the published curve, %", "From the DNS, %"]]
rows.append(["Published", f"{stress[-1]:.3f}", "", ""])
for name, curve in curves.items():
    miss = np.abs(curve["P11"] - np.interp(curve["F11"], stretch, stress)).max() / stress.max()
    error = "" if name == "DNS" else percent(dmn.compare(curves["DNS"], curve, case).error)
    rows.append([name, f"{curve['P11'][-1]:.3f}", percent(miss), error])
record("finite-plasticity", rows)

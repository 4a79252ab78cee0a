"""Running the FFT solver FANS on a voxel cell. Its results are read from what it prints."""

import json
import re
import tempfile
from pathlib import Path

import h5py
import numpy as np
from common import process_cost

from dmn.laws.base import bulk_and_shear

_TO_OUR_ORDER = [0, 1, 2, 5, 4, 3]


def elastic(phase, E, nu):
    bulk, shear = bulk_and_shear(E, nu)
    constants = {"bulk_modulus": [bulk], "shear_modulus": [shear]}
    return {
        "phases": [phase],
        "matmodel": "LinearElasticIsotropic",
        "material_properties": constants,
    }


def plastic(phase, E, nu, yield_stress, slope):
    constants = elastic(phase, E, nu)["material_properties"]
    constants |= {"yield_stress": [yield_stress], "isotropic_hardening_parameter": [slope]}
    law = "J2PlasticityNew_LinearIsotropicHardening"
    return {"phases": [phase], "matmodel": law, "material_properties": constants}


def conducting(phase, k):
    law = {"matmodel": "LinearThermalIsotropic", "material_properties": {"conductivity": [k]}}
    return {"phases": [phase]} | law


def run(program, voxels, materials, strains, tolerance, **settings):
    """The seconds, the peak GB, and the mean stress at each of `strains` (steps, 6).

    With three columns, those are gradients of the temperature, and the stress is the flux.

    `tolerance` is relative, on the norm of the nodal forces. No fields are written.
    """
    thermal = strains.shape[1] == 3
    order = slice(None) if thermal else _TO_OUR_ORDER
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with h5py.File(folder / "cell.h5", "w") as file:
            file["/cell/ms"] = voxels.astype(np.uint16)
        cell = {"filepath": f"{folder}/cell.h5", "datasetname": "/cell/ms", "L": [1.0] * 3}
        problem = {
            "microstructure": cell,
            "problem_type": "thermal" if thermal else "mechanical",
            "strain_type": "small",
            "materials": materials,
            "method": "cg",
            "error_parameters": {"measure": "L2", "type": "relative", "tolerance": tolerance},
            "n_it": 10_000,
            "macroscale_loading": [strains[:, order].tolist()],
            "results": ["stress_average"],
        }
        (folder / "problem.json").write_text(json.dumps(problem | settings))
        seconds, memory, log = process_cost(program, folder / "problem.json", folder / "out.h5")
    stresses = [line.split() for line in re.findall(r"Effective Stress \.\. \((.*?)\)", log)]
    return seconds, memory, np.array(stresses, dtype=float)[:, order]

"""fedoo's side of linear_dns.py. Prints the median seconds a sample, and the first stiffness."""

import json
import sys
import time

import fedoo as fd
import numpy as np
import pypardiso  # noqa: F401  (without it, fedoo would fall back to a slower solver)

inputs = np.load(sys.argv[1])
points, triangles, phase = inputs["points"], inputs["triangles"], inputs["phase"]
edges = np.sort(triangles[:, [[0, 1], [1, 2], [2, 0]]]).reshape(-1, 2)
edges, middle = np.unique(edges, axis=0, return_inverse=True)
fd.ModelingSpace("2Dplane")
mesh = fd.Mesh(
    np.vstack([points, points[edges].mean(axis=1)]),
    np.hstack([triangles, len(points) + middle.reshape(-1, 3)]),
    "tri6",
)
mandel = np.outer([1, 1, np.sqrt(2)], [1, 1, np.sqrt(2)])


def homogenize(stiffness: np.ndarray) -> np.ndarray:
    voigt = np.tile(np.eye(6), (len(stiffness), 1, 1))
    voigt[np.ix_(range(len(stiffness)), [0, 1, 3], [0, 1, 3])] = stiffness / mandel
    # Three points integrate a straight quadratic triangle exactly, as in our solver.
    law = fd.constitutivelaw.ElasticAnisotropic(voigt[np.tile(phase, 3)].transpose(1, 2, 0))
    assembly = fd.Assembly.create(fd.weakform.StressEquilibrium(law), mesh, n_elm_gp=3)
    return mandel * fd.homogen.get_homogenized_stiffness(assembly)


first, seconds = homogenize(inputs["stiffness"][0]), []
for sample in inputs["stiffness"]:
    start = time.perf_counter()
    homogenize(sample)
    seconds.append(time.perf_counter() - start)
print(json.dumps([np.median(seconds), first.tolist()]))

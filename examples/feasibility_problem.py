"""Minimize a linear objective within linear bounds, and plan a toy treatment (not for clinical use)."""

import numpy as np
import scipy.sparse

import ctrecon

draw = np.random.default_rng(0)
matrix = scipy.sparse.random_array((2000, 300), density=0.03, format="csr", random_state=draw)
middle = matrix @ draw.random(300)
problem = ctrecon.Problem(matrix, middle - 0.5, middle + 0.5, x_lower=0, x_upper=1, objective=draw.random(300))
solution = ctrecon.solve(problem)
print(f"{solution.status}: {solution.objective:.3f}, and no solution is below {solution.lower_bound:.3f}")

# Forty voxels in a row, under twenty Gaussian beamlets.
dose = np.exp(-(((np.arange(40)[:, None] - np.arange(0, 40, 2)) / 3) ** 2))
case = ctrecon.DoseCase(dose, {"tumour": range(15, 25), "organ": range(26, 34)})
plan = ctrecon.solve(case.problem({"tumour": (57, 64), "organ": (None, 45)}, minimize=("mean", "organ")))
for name, doses in case.doses(plan.x).items():
    print(f"{name}: {doses.min():.1f} to {doses.max():.1f} Gy")

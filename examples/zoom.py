"""Zoom into one region of a three-objective front, without another run."""

import numpy as np

import jaxmoea as jm

problem = jm.problems.dtlz2()
result = jm.minimize(problem, jm.NSGA2(pop_size=100), key=0, max_evals=10_000)
inverse = jm.fit_inverse(problem, result)
print(f"The inverse map misses a design by about {inverse.error:.1%} of each variable's range")

_, center = jm.choose(result, weights=[3, 2, 2])
zoomed = jm.estimate_front(problem, result, n_points=500, near=center, radius=0.2, inverse=inverse)
n_nearby = np.sum(np.linalg.norm(result.front()[1] - center, axis=1) < 0.2)
print(f"Around {center.round(2)} the run had {n_nearby} points.")
print(f"{zoomed.n_evals} more evaluations give {len(zoomed.front()[0])}.")

ax = jm.plot.front(result, reference=problem, label="the run")
jm.plot.front(zoomed, ax, label="estimates").figure.savefig("zoom.png")

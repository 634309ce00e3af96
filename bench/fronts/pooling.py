"""Finding a problem's best known front, by long runs in NumPy that share nothing with the contenders.

Where a contender's runs have beaten that front, it is a closed form instead, or long runs of ours join the pool.

`python -m bench.fronts.pooling` adds to `bench/fronts/known/fronts.json` every listed problem that it lacks.
"""

import math
from typing import Any

import moocore
import numpy as np
from scipy.spatial import KDTree

import jaxmoea as jm
from bench.fronts.measures import KNOWN, best_known, describe_front, write_known
from bench.fronts.ours import our_run
from bench.fronts.outside import LISTED, Outside, cmo_problem, outside
from bench.fronts.rivals import rival_run

_RESTARTS, _MEMBERS, _GENERATIONS = 4, 200, 500
_POOL, _ROUNDS = 4000, 80
_SPHERICAL = ("wfg5 n18 m5", "wfg7 n18 m5", "wfg9 n24 m2")
_RUGGED = ("coco f8 n5 i2", "coco f38 n10 i2", "coco f48 n5 i2")


def _values(problem: Outside, u: np.ndarray) -> np.ndarray:
    """Return rows of the objectives and then the violation."""
    f, g = problem.fn(problem.lower + u * (problem.upper - problem.lower))
    violation = np.where(np.isfinite(f).all(axis=1), np.maximum(g, 0).sum(axis=1), np.inf)
    return np.column_stack([np.nan_to_num(f), np.nan_to_num(violation, nan=np.inf)])


def _scaled(f: np.ndarray) -> np.ndarray:
    return (f - f.min(axis=0)) / np.maximum(np.ptp(f, axis=0), 1e-300)


def _children(rng: np.random.Generator, u: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return a child for each row, by differences from near or far rows, swaps, and steps of every size."""
    size, n_var = u.shape
    f = _scaled(values[:, :-1])
    base = np.where(rng.random(size) < 0.1, rng.choice(f.argmin(axis=0), size), rng.integers(size, size=size))
    near = KDTree(f).query(f[base], min(15, size))[1].reshape(size, -1)
    local = near[np.arange(size), rng.integers(near.shape[1], size=(2, size))]
    a, b = np.where(rng.random(size) < 0.6, local, rng.integers(size, size=(2, size)))
    kind = rng.integers(4, size=(size, 1))
    moved = np.where(kind == 0, u[a], u[base] + rng.uniform(0.2, 1, (size, 1)) * (u[a] - u[b]))
    child = np.where(rng.random(u.shape) < np.array([0.5, 0.2, 1, 1])[kind], moved, u[base])
    mutated = (rng.random(u.shape) < 1 / n_var) & (rng.random((size, 1)) < 0.5)
    return np.clip(child + mutated * rng.normal(size=u.shape) * 10 ** rng.uniform(-4, 0, (size, 1)), 0, 1)


def _survivors(rng: np.random.Generator, values: np.ndarray, size: int) -> np.ndarray:
    """Return the best rows by violation and front. Within a front the ends go first, and then the lonely rows."""
    rank, lonely, feasible = np.zeros(len(values)), np.zeros(len(values)), values[:, -1] <= 0
    if feasible.sum() > 3:
        f = values[feasible, :-1]
        level = moocore.pareto_rank(f) if len(f) < 1000 else ~moocore.is_nondominated(f)
        scaled = (f - f.min(axis=0)) / np.maximum(np.ptp(f[level == 0], axis=0), 1e-300)
        scaled = np.minimum(scaled, 1e6)
        room = KDTree(scaled).query(scaled, 3)[0].sum(axis=1) * rng.random(len(f))
        room[np.flatnonzero(level == 0)[f[level == 0].argmin(axis=0)]] = np.inf
        rank[feasible], lonely[feasible] = level, room
    return np.lexsort([-lonely, rank, values[:, -1]])[:size]


def pooled_front(problem: Outside) -> np.ndarray:
    """Return the non-dominated values of 720,000 evaluations: four runs, and a fifth from all of their members."""
    rng, found = np.random.default_rng(0), []

    def evolve(u: np.ndarray, size: int, generations: int) -> np.ndarray:
        values = _values(problem, u)
        for _ in range(generations):
            children = _children(rng, u, values)
            u, values = np.vstack([u, children]), np.vstack([values, _values(problem, children)])
            kept = _survivors(rng, values, size)
            u, values = u[kept], values[kept]
            if size == _POOL:
                found.append(values[values[:, -1] <= 0, :-1])
        return u

    runs = [evolve(rng.random((_MEMBERS, problem.n_var)), _MEMBERS, _GENERATIONS) for _ in range(_RESTARTS)]
    evolve(np.vstack(runs), _POOL, _ROUNDS)
    return moocore.filter_dominated(np.unique(np.vstack(found), axis=0))


def best_front(name: str) -> dict[str, Any]:
    """Return what is stored of a problem."""
    problem = outside(name)
    if name.startswith("cmo"):  # Some of its fronts lack pieces that the closed form has.
        closed_form = getattr(jm.problems, name.split()[1], None)
        fronts = [cmo_problem(name).pareto_front(), *([closed_form().pareto_front(2000)] if closed_form else [])]
        return describe_front(moocore.filter_dominated(np.vstack(fronts)))
    if name.startswith("modact"):  # An evaluation takes 10 ms.
        runs = our_run(problem, None, 10_000, 100), rival_run("NSGA-II 100", name, 10_000, 100)
        values = np.vstack([run.values for run in runs])
        return describe_front(moocore.filter_dominated(values[np.isfinite(values).all(axis=1)]))
    if name in _SPHERICAL:  # An orthant of a sphere, with objective j scaled by 2 j.
        m = problem.n_obj
        inside = math.pi ** (m / 2) / math.gamma(m / 2 + 1) / 2**m
        return {"ideal": [0.0] * m, "nadir": [2.0 * (j + 1) for j in range(m)], "hypervolume": 1.1**m - inside}
    ours = [our_run(problem, None, 30_000, 100 + seed).values for seed in range(12 if name in _RUGGED else 0)]
    return describe_front(moocore.filter_dominated(np.vstack([pooled_front(problem), *ours])))


if __name__ == "__main__":
    names = sorted(LISTED - best_known().keys())
    missing = {name: best_front(name) for name in names}
    write_known(KNOWN / "fronts.json", best_known() | missing)

"""The scheme of the constrained suites, and their fronts.

A design has a position and a distance. The objectives grow with the distance, and the constraints depend on nothing
else. So the front is among the nearest feasible points of each position.
"""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoea.pareto.weights import thin
from jaxmoea.problems import fronts
from jaxmoea.problems.benchmark import Benchmark, Bound

_DISTANCES = 2.5 * np.linspace(0, 1, 257) ** 2
_N_POSITIONS, _LEAST_ROUNDS, _MOST_THINNED = 8193, 3, 5000


class Scheme(NamedTuple):
    """`values_fn(xp, position, distance)` returns the lists f and g. A position is a sequence of its coordinates."""

    distance_fn: Callable[..., Any]
    values_fn: Callable[..., tuple[list[Any], list[Any]]]
    n_position: int = 1
    upper: float = 1
    least: float = 0  # No smaller distance is feasible.


def outside_ellipse(f: list[Any], p: float, q: float, a2: float, b2: float, radius: float) -> Any:
    """Return the constraint that keeps f out of an ellipse about (p, q), whose axis `a` runs along the diagonal."""
    along, across = (f[0] - p) + (f[1] - q), (f[1] - q) - (f[0] - p)
    return radius - along**2 / (2 * a2) - across**2 / (2 * b2)


def _part(x: jax.Array, scheme: Scheme, which: int) -> jax.Array:
    position = list(x[: scheme.n_position])
    return jnp.stack(scheme.values_fn(jnp, position, scheme.distance_fn(x, scheme.n_position))[which])


def _nearest_feasible(scheme: Scheme, positions: np.ndarray) -> np.ndarray:
    """Return the objectives at the least feasible distance of each position, or infinity."""

    def is_feasible(own: np.ndarray, distance: np.ndarray) -> Any:
        return (np.array(scheme.values_fn(np, list(own.T), scheme.least + distance)[1]) <= 0).all(axis=0)

    step = np.full(len(positions), -1)
    for i, distance in enumerate(_DISTANCES):
        rows = np.flatnonzero(step < 0)
        step[rows[is_feasible(positions[rows], np.full(len(rows), distance))]] = i
    low, high = _DISTANCES[np.maximum(step - 1, 0)], _DISTANCES[step]
    found = fronts.bisect(lambda distance: is_feasible(positions, distance), low, high)
    f = np.column_stack(scheme.values_fn(np, list(positions.T), scheme.least + found)[0])
    return np.where(step[:, None] >= 0, f, np.inf)


def _front(n_points: int, scheme: Scheme, reach: float) -> np.ndarray:
    """Try many positions, and then ever nearer ones beside those that are not beaten."""
    import moocore

    n_dim, rng = scheme.n_position, np.random.default_rng(0)
    low, high, step = -reach, scheme.upper + reach, (scheme.upper + 2 * reach) * _N_POSITIONS ** (-1 / n_dim)
    new = np.vstack([low + (high - low) * (1.02 * fronts.cube(_N_POSITIONS, n_dim) - 0.01), np.ones(n_dim)])
    positions, f = new[:0], np.zeros((0, n_dim + 1))
    for n_rounds in itertools.count():
        new = np.clip(new, low, high)
        positions, f = np.vstack([positions, new]), np.vstack([f, _nearest_feasible(scheme, new)])
        kept = np.flatnonzero(np.isfinite(f).all(axis=1))
        kept = kept[moocore.is_nondominated(f[kept].round(13))] if len(kept) else kept
        if not len(kept):
            raise ValueError("No feasible design was found, so there is no front. Lower the difficulty.")
        positions, f = positions[kept], f[kept]
        if n_rounds >= _LEAST_ROUNDS and len(f) >= 2 * n_points:
            break
        beside = np.resize(rng.permutation(positions), (max(_N_POSITIONS, n_points), n_dim))
        new = beside + step / 2 ** min(n_rounds, _LEAST_ROUNDS) * rng.uniform(-1, 1, beside.shape)
    f = f[np.argsort(f[:, 0])]
    if n_points > _MOST_THINNED:
        return f[np.linspace(0, len(f) - 1, n_points).astype(int)]
    return f[thin(f / np.ptp(f, axis=0), n_points, np.unique(f.argmax(axis=0)))]


def constrained(name: str, n_var: int, scheme: Scheme, reach: float = 0) -> Benchmark:
    """Return the problem. The search for its front tries positions up to `reach` beyond the bounds."""
    fn, constraints = (Bound(_part, (scheme, which)) for which in (0, 1))
    return Benchmark(name, fn, 0, np.full(n_var, scheme.upper), Bound(_front, (scheme, reach)), constraints)

"""Points on the fronts of the shared shapes, in float64 NumPy."""

import functools
from collections.abc import Callable

import numpy as np

from jaxmoea.pareto.weights import directions
from jaxmoea.problems import shapes

Curve = Callable[[np.ndarray], np.ndarray]

_GRID = np.linspace(0, 1, 4097)


def bisect(is_past_fn: Curve, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Return where `is_past_fn` turns True between each `low` and `high`."""
    for _ in range(50):
        middle = (low + high) / 2
        past = is_past_fn(middle)
        low, high = np.where(past, low, middle), np.where(past, middle, high)
    return high


@functools.cache
def _pieces(curve_fn: Curve) -> tuple[np.ndarray, np.ndarray]:
    """Return the starts and ends of the intervals of [0, 1] on which a curve is lower than anywhere to the left."""
    values = curve_fn(_GRID)
    edges = np.diff((values <= np.minimum.accumulate(values)).astype(int), prepend=0, append=0)
    first, last = np.flatnonzero(edges == 1)[1:], np.flatnonzero(edges == -1) - 1
    ends = _GRID[last]
    inner = ends < 1
    ends[inner] = bisect(lambda x: curve_fn(x + 1e-6) > curve_fn(x - 1e-6), *(_GRID[last[inner] + i] for i in (-1, 1)))
    # A piece starts just below the level at which the one before it ends: at that level it would be dominated.
    starts = bisect(lambda x: curve_fn(x) < curve_fn(ends[:-1]) - 1e-12, _GRID[first - 1], _GRID[first + 1])
    return np.append(0.0, starts), ends


def _over_pieces(curve_fn: Curve, fraction: np.ndarray) -> np.ndarray:
    """Map [0, 1] evenly onto the non-dominated pieces of a curve."""
    starts, ends = _pieces(curve_fn)
    covered = np.cumsum(ends - starts)
    distance = fraction * covered[-1]
    piece = np.searchsorted(covered, distance)
    return np.maximum(ends[piece] - (covered[piece] - distance), starts[piece])


def cube(n_points: int, n_dim: int) -> np.ndarray:
    """Return a low-discrepancy set in the unit cube that runs from the origin to the opposite corner."""
    ratio = 2.0
    for _ in range(60):  # The root of r^n = r + 1 generalises the golden ratio.
        ratio = (1 + ratio) ** (1 / max(n_dim, 2))
    points = np.outer(np.arange(n_points), ratio ** -np.arange(n_dim)) % 1
    points[:, 0] = np.linspace(0, 1, n_points)
    points[-1] = points[-1, 0]
    return points


def curve(n_points: int, shape_fn: Curve, least: float = 0.0) -> np.ndarray:
    """Return points (f1, shape_fn(f1)), evenly in f1 over the non-dominated pieces. One piece may start at `least`."""
    f1 = _over_pieces(shape_fn, np.linspace(least, 1, n_points))
    return np.column_stack([f1, shape_fn(f1)])


def simplex(n_points: int, n_obj: int) -> np.ndarray:
    """Return `directions`, or the corners and a low-discrepancy set where thinning a lattice would take seconds."""
    if n_obj <= 3 or n_points <= n_obj or n_points * n_obj <= 10_000:
        return directions(n_obj, n_points)
    inner = cube(n_points - n_obj + 2, n_obj - 1)[1:-1]
    return np.vstack([np.eye(n_obj), shapes.plane(inner ** (1 / np.arange(n_obj - 1, 0, -1)))])


def sphere(n_points: int, n_obj: int) -> np.ndarray:
    """Return points of the simplex scaled to unit length."""
    points = simplex(n_points, n_obj)
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def degenerate(n_points: int, n_obj: int, shape_fn: Curve) -> np.ndarray:
    """Return the curve on a shape along which the first position runs from 0 to 1, with all others at 1/2."""
    position = np.full((n_points, n_obj - 1), 0.5)
    position[:, 0] = np.linspace(0, 1, n_points)
    return shape_fn(position)


def patches(n_points: int, n_obj: int) -> np.ndarray:
    """Return DTLZ7's front. Its last objective is a sum, so the front is a product of one curve's pieces."""
    position = _over_pieces(shapes.dip, cube(n_points, n_obj - 1))
    return np.column_stack([position, 2 * n_obj + shapes.dip(position).sum(axis=1)])


def _by_area(fraction: np.ndarray, n_dim: int, height_fn: Curve) -> np.ndarray:
    """Return the positions that cut off the same share of an `n_dim`-dimensional bowl as `fraction` of a simplex."""
    x = _over_pieces(height_fn, _GRID)
    radius = shapes.versine(x)
    length = np.where(np.diff(x) < 2 * _GRID[1], np.hypot(np.diff(radius), np.diff(height_fn(x))), 0)  # No gaps.
    area = np.append(0.0, np.cumsum(length * radius[1:] ** (n_dim - 1)))
    found = np.interp(fraction, (area / area[-1]) ** (1 / n_dim), _GRID)
    return _over_pieces(height_fn, np.where(fraction > 0, found, 0))


def _coversine(x: np.ndarray) -> np.ndarray:
    return shapes.versine(1 - x)


def bowl(n_points: int, n_obj: int, last_fn: Curve) -> np.ndarray:
    """Return the non-dominated part of `shapes.bowl`, spread about evenly by area."""
    totals = np.cumsum(simplex(n_points, n_obj), axis=1)[:, ::-1]
    fractions = totals[:, 1:] / np.where(totals[:, :-1] > 0, totals[:, :-1], 1)  # The inverse of `shapes.plane`.
    columns = [_by_area(fractions[:, i], n_obj - 1 - i, _coversine if i else last_fn) for i in range(n_obj - 1)]
    return shapes.bowl(np.column_stack(columns), last_fn)

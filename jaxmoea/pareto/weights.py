"""Evenly spread directions on the unit simplex. These are constants of a run, so they are made in NumPy."""

import functools
import itertools
import math

import numpy as np

from jaxmoea.base import checks

_MOST_POINTS = 20_000_000


def lattice_size(n_obj: int, divisions: int) -> int:
    """Return the number of points of `simplex_lattice(n_obj, divisions)`."""
    return math.comb(divisions + n_obj - 1, n_obj - 1)


def simplex_lattice(n_obj: int, divisions: int) -> np.ndarray:
    """Return all vectors of `n_obj` non-negative multiples of `1 / divisions` that sum to 1 (Das and Dennis, 1998).

    Examples:
        >>> simplex_lattice(2, 2).tolist()
        [[0.0, 1.0], [0.5, 0.5], [1.0, 0.0]]
    """
    n_obj, divisions = checks.count("n_obj", n_obj), checks.count("divisions", divisions)
    size = lattice_size(n_obj, divisions)
    if size > _MOST_POINTS:
        raise ValueError(f"{n_obj} objectives and {divisions} divisions give {size:,} points. Use fewer divisions.")
    places = divisions + n_obj - 1
    bars = np.fromiter(itertools.chain.from_iterable(itertools.combinations(range(places), n_obj - 1)), int)
    return (np.diff(bars.reshape(size, n_obj - 1), axis=1, prepend=-1, append=places) - 1) / divisions


def thin(points: np.ndarray, n_points: int, first: np.ndarray) -> np.ndarray:
    """Return the indices of `n_points` rows: `first`, and then always the row farthest from those taken."""
    columns = np.ascontiguousarray(points.T)
    nearest = np.full(len(points), np.inf)
    taken: list[int] = []
    for i in range(n_points):
        taken.append(int(first[i]) if i < len(first) else int(nearest.argmax()))
        np.minimum(nearest, sum((column - column[taken[-1]]) ** 2 for column in columns), out=nearest)
    return np.sort(taken)


@functools.lru_cache(maxsize=32)
def directions(n_obj: int, n_points: int) -> np.ndarray:
    """Return exactly `n_points` distinct, evenly spread points of the unit simplex. The array is read-only.

    A lattice size gives that lattice. Any other size is thinned from a denser lattice by MaxiMin, corners first. With
    up to three objectives and more than 1,000 points, the next larger lattice loses evenly spaced points instead.
    """
    if n_obj == 1 or n_points == 1:
        points = np.full((n_points, n_obj), 1 / n_obj)
    else:
        divisions = next(h for h in itertools.count(1) if lattice_size(n_obj, h) >= n_points)
        points = simplex_lattice(n_obj, divisions)
        if len(points) > n_points > 1000 and n_obj <= 3:
            inner, surplus = np.flatnonzero(points.max(axis=1) < 1), len(points) - n_points
            points = np.delete(points, inner[(2 * np.arange(surplus) + 1) * len(inner) // (2 * surplus)], axis=0)
        elif len(points) > n_points:
            dense = min(20 * n_points, max(n_points, 50_000))
            divisions = next(h for h in itertools.count(divisions) if lattice_size(n_obj, h) >= dense)
            points = simplex_lattice(n_obj, divisions)
            points = points[thin(points, n_points, np.flatnonzero(points.max(axis=1) == 1))]
    points.setflags(write=False)
    return points


@functools.lru_cache(maxsize=32)
def neighborhoods(n_obj: int, n_points: int, n_neighbors: int) -> np.ndarray:
    """Return the indices of each direction's `n_neighbors` nearest directions, itself first. The array is read-only."""
    from scipy.spatial import KDTree

    points = directions(n_obj, n_points)
    nearest = KDTree(points).query(points, k=list(range(1, n_neighbors + 1)))[1].astype(np.int32)
    nearest.setflags(write=False)
    return nearest

"""The Pareto set as a polynomial in the trade-off: a sum of a few *modes*, each a design times a basis function."""

import functools
import itertools

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoea.core.population import Population
from jaxmoea.kernels.linalg import matmul
from jaxmoea.kernels.ordering import indices
from jaxmoea.pareto.distances import measured, onto_simplex
from jaxmoea.pareto.weights import lattice_size
from jaxmoea.variables.space import Space

_MOST_MODES, _MOST_DEGREE = 10, 3
_EDGE = 0.08
"""The simplex of trade-offs is stretched by so much and cut back, so that some lie on its edges."""


def trade_offs(shift: jax.Array, count: int) -> jax.Array:
    """Return points of the simplex, from `n_obj - 1` uniform numbers. Any first few are evenly spread."""
    ratio = 2.0
    for _ in range(40):  # The golden ratio, or its like in more dimensions.
        ratio = (1 + ratio) ** (1 / (len(shift) + 1))
    lattice = np.arange(count)[:, None] * ratio ** -np.arange(1.0, len(shift) + 1)[None] % 1
    cuts = jnp.sort((jnp.asarray(lattice, shift.dtype) + shift[None]) % 1, axis=1)
    shares = jnp.diff(cuts, axis=1, prepend=0, append=1)
    return onto_simplex(jnp.maximum(shares - _EDGE / shares.shape[1], 0))


@functools.cache
def _basis(n_obj: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the monomials' factors (`n_obj - 1` is none), the matrix that makes them orthonormal, their degrees."""
    degree = max(d for d in range(1, _MOST_DEGREE + 1) if d == 1 or lattice_size(n_obj, d) <= _MOST_MODES)
    factors = np.array(list(itertools.combinations_with_replacement(range(n_obj)[::-1], degree)), np.int32)
    degrees = np.sum(factors < n_obj - 1, axis=1)
    factors, degrees = factors[np.argsort(degrees, kind="stable")], np.sort(degrees)
    points = np.random.default_rng(0).dirichlet(np.ones(n_obj), 4096 + 4 * n_obj)
    points[:, -1] = 1
    return factors, np.linalg.inv(np.linalg.qr(points[:, factors].prod(axis=2) / len(points) ** 0.5, "r")), degrees


def degrees(n_obj: int) -> np.ndarray:
    """Return the degree of each mode. The first, of degree 0, is the mean of the whole set."""
    return _basis(n_obj)[2]


def basis(t: jax.Array) -> jax.Array:
    """Return `(trade-offs, modes)`. The functions are orthonormal over the simplex, so modes are learnt apart."""
    factors, whitening, _ = _basis(t.shape[1])
    monomials = t.at[:, -1].set(1)[:, factors].prod(axis=2)
    return matmul(monomials, jnp.asarray(whitening * np.sign(whitening[0, 0]), t.dtype))


def along(weights: jax.Array, modes: jax.Array) -> jax.Array:
    """Return `weights @ modes`. A few modes are written out, so that the sum joins the work that follows it."""
    if len(modes) > _MOST_MODES:
        return matmul(weights, modes)
    return functools.reduce(jnp.add, (weights[:, j, None] * modes[j][None] for j in range(len(modes))))


def best_for(rows: Population, shares: jax.Array) -> jax.Array:
    """Return the best row for each trade-off."""
    keep = rows.mask & (rows.violation <= jnp.min(jnp.where(rows.mask, rows.violation, jnp.inf)))
    f = measured(rows, keep & rows.valid, True)
    cost = jnp.max((f[None] + 0.05) * shares[:, None], axis=2) + 0.01 * jnp.sum(f, axis=1)[None]
    return jnp.argmin(jnp.where(keep[None], cost, jnp.inf), axis=1)


def through(rows: Population, space: Space) -> jax.Array:
    """Return the modes that come nearest to the best row for each trade-off, in the coordinates of `Space.straight`."""
    shares = trade_offs(jnp.zeros(space.n_obj - 1, rows.u.dtype), 256)
    is_best = best_for(rows, shares)[:, None] == indices(rows.size)[None]
    parts = matmul(basis(shares).T, is_best.astype(rows.u.dtype)) / len(shares)
    points = space.straight(jnp.where(rows.mask[:, None], rows.u, 0.5))
    mean = matmul(parts[:1], points)
    return matmul(parts, points - mean).at[:1].set(mean)

"""Turning objectives into one cost per weight vector, and the scale in which that is done."""

import functools

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoea.core.population import Population
from jaxmoea.kernels.fold import fold
from jaxmoea.kernels.ordering import indices
from jaxmoea.pareto.distances import extent, first_positive, in_frame
from jaxmoea.pareto.fronts import nondominated
from jaxmoea.pareto.penalties import unpenalized

_TRADE_OFF = 0.02


def tchebycheff(f: jax.Array, weights: jax.Array) -> jax.Array:
    """Return max over j of weights[j] f[j], for objectives `(..., m)` measured from the ideal point."""
    return functools.reduce(jnp.maximum, (weights[..., j] * f[..., j] for j in range(f.shape[-1])))


def slack(progress: jax.Array, generation: jax.Array) -> jax.Array:
    """Return a number that falls from 1 to 0 over 70% of the budget or 200 generations, whichever is sooner."""
    return jnp.maximum(1 - jnp.maximum(progress / 0.7, generation / 200), 0) ** 2


def widening_tchebycheff(f: jax.Array, weights: jax.Array, slack: jax.Array) -> jax.Array:
    """Return `tchebycheff`, measured from `3 * slack` below the ideal point. It is the plain cost once `slack` is 0.

    In units of a front's own ranges, only the extreme subproblems gain from widening it, so a front that begins narrow
    stays so. From a lower point, many subproblems pull at the ends. A little of the plain sum keeps those converging in
    the other objectives too. This is our choice.
    """
    return tchebycheff(f + 3 * slack, weights) + 0.003 * slack * sum(f[..., j] for j in range(f.shape[-1]))


def boundary_intersection(f: jax.Array, weights: jax.Array, theta: float) -> jax.Array:
    """Return PBI: the distance along the weights' ray, plus `theta` times the distance from it."""
    objectives = range(f.shape[-1])
    inverse_length = jax.lax.rsqrt(sum(weights[..., j] ** 2 for j in objectives))
    along = sum(f[..., j] * weights[..., j] for j in objectives) * inverse_length
    squared = sum((f[..., j] - along * inverse_length * weights[..., j]) ** 2 for j in objectives)
    return along + theta * jnp.sqrt(squared)


def generalized_decomposition(targets: np.ndarray, offset: float = 0.01) -> np.ndarray:
    """Return the Tchebycheff weights whose optima lie on the rays along `targets + offset` (Giagkiozis et al.)."""
    inverse = 1 / (targets + offset)
    return inverse / inverse.sum(axis=-1, keepdims=True)


def first_scale(population: Population) -> jax.Array:
    """Return the ranges of a first population's objectives."""
    return first_positive(extent(population.f, unpenalized(population.f, population.valid))[1])


def next_scale(scale: jax.Array, members: Population, ideal: jax.Array) -> jax.Array:
    """Move `scale` towards the distance from the ideal point to the nadir of the members' front.

    Taking that distance outright has two faults, and the cure of each is our choice. A front that is briefly narrow
    in one objective makes that objective count for more, and so narrows further, down to one point: so the step
    shrinks with the share of members that are distinct points of the front. And a point that is barely the best in one
    objective stretches the others: so a point that gains less than 1 for a loss of 50 does not count.
    """
    f = in_frame(members.f, members.feasible, ideal, scale)
    front = nondominated(f + _TRADE_OFF * jnp.sum(f, axis=1, keepdims=True), members.feasible)
    index, total = indices(members.size), jnp.sum(f * (1 + indices(f.shape[1]))[None], axis=1)
    copies = fold("sum", lambda row: (row[0] < index) & (row[1] == total), jnp.zeros_like(index), (index, total))
    share = jnp.mean((front & (copies == 0)).astype(f.dtype))
    reach = jnp.max(jnp.where(front[:, None], f, 0), axis=0)
    return scale * jnp.where(reach > 0, jnp.clip(reach, 0.01, 100) ** (share**2), 1)

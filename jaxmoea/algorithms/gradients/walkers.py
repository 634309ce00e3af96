"""Where the walkers of a descent start and head, and whether they should go at all."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoea.algorithms.gradients.descent import OFFSET, Aim
from jaxmoea.core.jacobians import Jacobians
from jaxmoea.core.population import Population
from jaxmoea.kernels import random
from jaxmoea.kernels.ordering import argmin, indices
from jaxmoea.pareto.distances import onto_simplex
from jaxmoea.variables.space import Space

_RUGGED = 3.5


def starts(members: Population, aims: Aim) -> Population:
    """Return for each ray the best member that is not yet taken. If there are too few, they serve again."""

    def take(uses: jax.Array, ray: jax.Array) -> tuple[jax.Array, jax.Array]:
        free = members.valid & (uses == jnp.min(jnp.where(members.valid, uses, 2**30)))
        free &= members.violation == jnp.min(jnp.where(free, members.violation, jnp.inf))
        best = argmin(jnp.nan_to_num(jax.vmap(aims._replace(ray=ray).cost)(members.f), nan=jnp.inf), free)
        return uses + (indices(members.size) == best), best

    return members.take(jax.lax.scan(take, jnp.zeros(members.size, jnp.int32), aims.ray)[1])


def is_rugged(space: Space, rows: Population, jacobians: Jacobians, members: Population) -> jax.Array:
    """Return whether the rows' Jacobians promise far greater differences than there are among the members.

    Descending would then fill the host with one local optimum. The promise is exact for a quadratic.
    """
    other, other_jacobians = jax.tree.map(lambda field: jnp.roll(field, 1, axis=0), (rows, jacobians.f))
    between = jnp.where(space.movable[None], rows.u - other.u, 0)
    promised, found = jnp.sum((jacobians.f + other_jacobians) / 2 * between[:, None], axis=2), rows.f - other.f
    usable = (rows.valid & other.valid)[:, None]
    promised, found = (jnp.nanmedian(jnp.where(usable, jnp.abs(v), jnp.nan), axis=0) for v in (promised, found))
    # The rows were chosen for being good, which can make them alike. Two normal draws differ by 0.7 of this range.
    low, high = jnp.nanquantile(jnp.where(members.valid[:, None], members.f, jnp.nan), jnp.array([0.25, 0.75]), axis=0)
    return (promised > _RUGGED * jnp.maximum(found, 0.7 * (high - low))).any()


def rays(key: jax.Array, size: int, n_obj: int) -> jax.Array:
    """Return random, evenly spread rays. The first ones push the front's ends out, at a great cost or at any."""
    ends = np.vstack([np.where(np.eye(n_obj), least, 1) for least in (0.01, 0)])[: size // 2]
    draws, shares = random.latin_hypercube(key, (size - len(ends), n_obj)), []
    rest = jnp.ones_like(draws[:, 0])
    for j in range(n_obj - 1):
        shares.append(rest * (1 - draws[:, j] ** (1 / (n_obj - 1 - j))))
        rest -= shares[-1]
    inner = jnp.stack([*shares, rest], axis=1) + OFFSET
    return onto_simplex(jnp.concatenate([jnp.asarray(ends, inner.dtype), inner]))


def bolder(space: Space, u: jax.Array, rays: jax.Array, last: jax.Array) -> jax.Array:
    """Return starts that need not be members, for a descent after one that ended at `last`.

    A walker that minds one objective alone goes on: it may be dominated for long, and yet be on its way to an end. And
    an end of a concave front holds a walker that starts there, so the last one starts between the ends.
    """
    between = jnp.where(space.movable, jnp.mean(u[: space.n_obj], axis=0), u[-1])
    return jnp.where((rays == 0).any(axis=1, keepdims=True), last, u).at[-1].set(between)

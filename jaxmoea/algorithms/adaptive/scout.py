"""One run of CMA-ES towards one spot of the front: where it starts, how it ranks its rows, and when it is over."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxmoea.core.population import Population
from jaxmoea.kernels import random
from jaxmoea.kernels.ordering import order
from jaxmoea.models import cma
from jaxmoea.pareto.distances import frame, in_frame
from jaxmoea.pareto.survival import leading

MOST_BATCHES = 4
_KINDS = (
    # The share of scouts; their first step; the batches in a generation; how far their aims spread, in fronts.
    (0.2, 0.005, 1, 1.3),  # From the nearest member, to follow its valley.
    (0.65, 0.1, 1, 4),  # From anywhere, to find another valley.
    (0.15, 0.2, MOST_BATCHES, 2),  # From anywhere, with enough rows to see past ripples.
)
_SOFTNESS = 0.2
_CONVERGED, _SETTLED, _HOPELESS = 1e-6, 0.02, 5


class Scout(NamedTuple):
    gaussian: cma.Gaussian
    aim: jax.Array  # A point near the front,
    unit: jax.Array  # and the front's ranges when it started.
    size: jax.Array  # The rows in a generation.
    record: jax.Array  # The best violation and cost that a generation's middle row has had,
    idle: jax.Array  # and the generations since.


def _costs(rows: Population, aim: jax.Array, unit: jax.Array) -> jax.Array:
    """Return a smooth maximum of how far each objective is behind the aim."""
    behind = in_frame(rows.f, rows.valid, aim, unit)
    return jnp.where(rows.valid, _SOFTNESS * jax.nn.logsumexp(behind / _SOFTNESS, axis=1), jnp.inf)


def new_scout(key: jax.Array, members: Population, batch_size: int) -> Scout:
    """Return a scout of a random kind, with a random aim."""
    n_obj, front = members.f.shape[1], leading(members)
    lot, weights, anywhere = jnp.split(random.uniform(key, (1 + n_obj + members.u.shape[1],)), [1, 1 + n_obj])
    kinds = jnp.array(_KINDS, lot.dtype)
    kind = random.to_choice(lot, kinds[:, 0])[0]
    (_, step, n_batches, spread), (origin, unit) = kinds[kind], frame(members, front, True)
    weights = 1e-9 - jnp.log1p(-weights)
    aim = origin + unit * (1 / n_obj + spread * (weights / jnp.sum(weights) - 1 / n_obj))
    nearest = members.u[jnp.argmin(jnp.where(front, _costs(members, aim, unit), jnp.inf))]
    gaussian = cma.round_gaussian(jnp.where((kind == 0) & front.any(), nearest, 0.1 + 0.8 * anywhere), step)
    size = batch_size * n_batches.astype(jnp.int32)
    return Scout(gaussian, aim, unit, size, jnp.full(2, jnp.inf, lot.dtype), jnp.int32(0))


def advanced(scout: Scout, rows: Population, members: Population) -> tuple[Scout, jax.Array]:
    """Return the scout after a generation of rows, and whether it is over: converged, stalled or hopeless."""
    count, cost = jnp.sum(rows.mask, dtype=jnp.int32), _costs(rows, scout.aim, scout.unit)
    violation = jnp.where(rows.mask, rows.violation, jnp.inf)
    ranked = order(~rows.mask * 1, violation, cost)
    gaussian = cma.adapted(scout.gaussian, rows.u[ranked], count.astype(cost.dtype))
    best, middle = (jnp.stack([violation[row], cost[row]]) for row in (ranked[0], ranked[count // 2]))
    improves = (middle[0] < scout.record[0]) | ((middle[0] == scout.record[0]) & (middle[1] < scout.record[1]))
    idle, spread = jnp.where(improves, 0, scout.idle + 1), jnp.abs(middle - best)

    has_converged = (spread[0] <= _CONVERGED * middle[0]) & (spread[1] < _CONVERGED)
    has_stalled = (idle > 10 + 30 * len(gaussian.mean) / count) | ~jnp.isfinite(gaussian.root).all()
    known = jnp.min(jnp.where(members.feasible, _costs(members, scout.aim, scout.unit), jnp.inf))
    lag = jnp.where(best[0] > 0, best[0] / spread[0], (best[1] - known) / spread[1])  # In spreads of a generation.
    is_hopeless = (cma.width(gaussian) < _SETTLED) & (lag > _HOPELESS * jnp.where(best[0] > 0, 20, 1))
    scout = scout._replace(gaussian=gaussian, record=jnp.where(improves, middle, scout.record), idle=idle)
    return scout, has_converged | has_stalled | is_hopeless

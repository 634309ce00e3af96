"""What a Bayesian search remembers of its evaluations, in bounded room."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxmoea.algorithms.bayesian import visited
from jaxmoea.core.population import Population
from jaxmoea.kernels.elementary import root
from jaxmoea.kernels.nearest import squared_distance
from jaxmoea.kernels.ordering import argmin, first, indices, kept_first
from jaxmoea.pareto.thinning import least_needed, thinned, times_beaten
from jaxmoea.variables.space import Space


class Evidence(NamedTuple):
    """Both sets of rows always have a padded row, which the next one goes into."""

    best: Population
    data: Population  # What the models are fitted to.
    arrival: jax.Array  # For each row of `data`, the value of `n_rows` when it came.
    n_rows: jax.Array  # How many have come in all.
    visited: jax.Array


def first_evidence(rows: Population, n_best: int, n_data: int, space: Space) -> Evidence:
    """Return the evidence of the first rows, with room for so many of the best, and of rows to learn from."""
    size = min(rows.size, n_best, n_data)
    head = rows.take(slice(size))
    best, data = (head.join(rows.padding(n + 1 - size)) for n in (n_best, n_data))
    seen = visited.marked(visited.nothing_visited(), visited.places(space, head.x), head.mask)
    evidence = Evidence(best, data, jnp.zeros(n_data + 1, jnp.int32), jnp.sum(head.mask, dtype=jnp.int32), seen)
    return with_rows(evidence, rows.take(slice(size, None)), space) if rows.size > size else evidence


def _least_telling(data: Population, recent: jax.Array) -> jax.Array:
    """Return the row whose nearest neighbour is closest, measured against its distance from the front's designs.

    So the rows that stay are dense around the front and thin out away from it. The latest always stay, since a model
    that forgot them would ask the same again.
    """
    table = jnp.where(data.mask[:, None], squared_distance(data.u.T[:, :, None], data.u.T[:, None]), jnp.inf)
    to_other = root(jnp.min(jnp.where(jnp.eye(data.size, dtype=bool), jnp.inf, table), axis=0))
    is_best = (times_beaten(data) == 0) & ~jnp.isnan(data.violation)
    to_front = root(jnp.min(jnp.where(is_best[:, None], table, jnp.inf), axis=0))
    typical = jnp.mean(jnp.where(data.mask, to_other, 0)) + 1e-12
    return argmin(to_other / (to_front + typical / 2), data.mask & ~recent)


def _with_row(evidence: Evidence, row: Population, space: Space) -> Evidence:
    def added(rows: Population) -> Population:
        here = (indices(rows.size) == first(~rows.mask)) & row.mask
        return jax.tree.map(lambda new, old: jnp.where(jnp.expand_dims(here, range(1, old.ndim)), new, old), row, rows)

    best, data = added(evidence.best), added(evidence.data)
    arrival = jnp.where(evidence.data.mask, evidence.arrival, evidence.n_rows)
    recent = arrival > evidence.n_rows - data.size // 8
    best = thinned(best, best.size - 1, least_needed)
    data = thinned(data, data.size - 1, lambda rows: _least_telling(rows, recent))
    seen = visited.marked(evidence.visited, visited.places(space, row.x), row.mask)
    return Evidence(best, data, arrival, evidence.n_rows + row.mask[0], seen)


def with_rows(evidence: Evidence, rows: Population, space: Space) -> Evidence:
    """Return the evidence after any number of rows, in time that is linear in the real ones."""
    if rows.size == 1:
        return _with_row(evidence, rows, space)
    real = kept_first(rows.mask)

    def add(i: jax.Array, evidence: Evidence) -> Evidence:
        return _with_row(evidence, rows.take(real[i][None]), space)

    return lax.fori_loop(0, jnp.sum(rows.mask, dtype=jnp.int32), add, evidence)

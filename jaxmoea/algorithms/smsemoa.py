"""SMS-EMOA: Beume, Naujoks and Emmerich, "Multiobjective selection based on dominated hypervolume" (2007)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxmoea.base import checks
from jaxmoea.base.keys import words_of, wrap
from jaxmoea.base.pytree import frozen
from jaxmoea.core.algorithm import Algorithm
from jaxmoea.core.population import Population, lean
from jaxmoea.kernels import random
from jaxmoea.kernels.lanes import where_wanted
from jaxmoea.kernels.ordering import indices
from jaxmoea.operators.mating import at_random, breed
from jaxmoea.operators.protocols import Crossover, Mutation, adopt_operators
from jaxmoea.operators.variation import PM, SBX
from jaxmoea.pareto import volume
from jaxmoea.pareto.distances import clip_penalties, extent, first_positive, in_frame
from jaxmoea.pareto.dominance import dominance_table, peel, update_table
from jaxmoea.variables.space import Space


class SMSEMOAState(NamedTuple):
    rows: Population  # The members and one free row, so that a child replaces a row and nothing moves.
    free: jax.Array
    table: jax.Array  # Who dominates whom, brought up to date in O(N) per child.


@frozen
class SMSEMOA(Algorithm):
    """SMS-EMOA: each child joins, and the row of the worst front that adds the least hypervolume to it leaves.

    With two objectives a front's ends are never the least. With more, the reference point is the front's worst values
    plus 1. Contributions are exact for two and three objectives, and **estimated** for more.

    Args:
        pop_size: The number of members.
        crossover: `SBX`, or `DE` as in our reading of the CPS paper.
        mutation: `PM`, any `Mutation`, or None.
        normalize: Measure the reference point's offset in units of the front's ranges.
        batch_size: Children made from the same members, to fill a pool of workers. They still join one by one.
        n_rays: The random rays per row behind the estimate for more than three objectives.
    """

    pop_size: int = 100
    crossover: Crossover = SBX(eta=20.0, prob=1.0)
    mutation: Mutation | None = PM()
    normalize: bool = True
    batch_size: int = 1
    n_rays: int = 32

    def __post_init__(self) -> None:
        checks.count("pop_size", self.pop_size, 2)
        adopt_operators(self, "crossover", "mutation")
        checks.count("batch_size", self.batch_size)
        checks.count("n_rays", self.n_rays)

    def init(self, key: jax.Array, population: Population, space: Space) -> SMSEMOAState:
        rows = population.join(population.padding(1))
        return SMSEMOAState(rows, jnp.int32(self.pop_size), dominance_table(rows.f))

    def ask(
        self, key: jax.Array, state: SMSEMOAState, progress: jax.Array, n_candidates: int = 1
    ) -> tuple[jax.Array, jax.Array, SMSEMOAState]:
        def pick(key: jax.Array, shape: tuple[int, ...]) -> jax.Array:
            rows = at_random(key, shape, self.pop_size)
            return rows + (rows >= state.free)

        shape = self.batch_size, n_candidates
        children = breed(key, state.rows.u, pick, self.crossover, self.mutation, shape, siblings=False)
        return children, jnp.ones(self.batch_size, bool), state

    def tell(self, key: jax.Array, state: SMSEMOAState, evaluated: Population) -> SMSEMOAState:
        if evaluated.size == 1:
            return self._add(key, state, evaluated)

        def add(state: SMSEMOAState, row: tuple[jax.Array, jax.Array]) -> tuple[SMSEMOAState, None]:
            return self._add(row[0], state, evaluated.take(row[1][None])), None

        return lax.scan(add, state, (random.split(key, evaluated.size), indices(evaluated.size)))[0]

    def population(self, state: SMSEMOAState) -> Population:
        index = indices(self.pop_size)
        return state.rows.take(index + (index >= state.free))

    def _add(self, key: jax.Array, state: SMSEMOAState, child: Population) -> SMSEMOAState:
        rows = state.rows.put(state.free[None], child)
        table = update_table(state.table, rows.f, state.free)
        level = jnp.where(rows.feasible, peel(table, rows.feasible, rows.size), -1)
        worst = level == jnp.max(level)
        merit = jnp.where(rows.feasible, self._contributions(key, rows, worst), -rows.violation)
        merit = jnp.where(rows.feasible & ~worst, jnp.inf, merit)
        # Ties go to the first row after a random place.
        start = (jnp.bitwise_xor(*words_of(key)) % rows.size).astype(jnp.int32)
        tied = (merit == jnp.min(merit)) & (worst | ~rows.feasible)
        index = indices(rows.size)
        leaver = jnp.min(jnp.where(tied, jnp.where(index < start, index + rows.size, index), 2 * rows.size)) % rows.size
        is_copy = child.feasible[0] & (jnp.sum(rows.feasible & (rows.f == child.f).all(axis=1)) > 1)
        return SMSEMOAState(rows, jnp.where(child.mask[0] & ~is_copy, leaver, state.free), table)

    def _contributions(self, key: jax.Array, rows: Population, front: jax.Array) -> jax.Array:
        if (f := rows.f).shape[1] <= 2:
            shares = volume.contributions(jnp.where(front[:, None], f, jnp.inf), jnp.full(f.shape[1], jnp.inf, f.dtype))
            return jnp.where(jnp.isnan(shares), 0, shares)  # A repeated end has 0 times infinity.
        is_open = rows.feasible.all() & (jnp.sum(front) > 1)  # Else the leaver is plain without them.
        inputs = words_of(key), lean(rows), front
        return where_wanted(is_open, self._in_many_objectives, jnp.zeros_like(rows.violation), *inputs)

    def _in_many_objectives(self, words: jax.Array, rows: Population, front: jax.Array) -> jax.Array:
        f = clip_penalties(rows, front)
        ideal, span = extent(f, front)
        unit = first_positive(span) if self.normalize else jnp.ones_like(span)
        reference = span / unit + 1
        f = jnp.where(front[:, None], in_frame(f, front, ideal, unit), reference[None])
        if f.shape[1] == 3:
            return volume.contributions(f, reference)
        return volume.estimated_contributions(wrap(words), f, reference, self.n_rays)

"""Gradient descent of a whole Pareto set at once, for networks and their minibatches."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoea.algorithms.resampling import panel, replicates
from jaxmoea.algorithms.resampling.replicates import Replicates
from jaxmoea.algorithms.strategy import surface
from jaxmoea.base.pytree import frozen
from jaxmoea.core.algorithm import Algorithm
from jaxmoea.core.jacobians import Jacobians
from jaxmoea.core.population import Estimates, Population
from jaxmoea.kernels import random
from jaxmoea.kernels.lanes import materialize, select
from jaxmoea.kernels.linalg import matmul
from jaxmoea.kernels.ordering import pick
from jaxmoea.pareto.distances import first_positive, onto_simplex
from jaxmoea.pareto.losses import cost_towards
from jaxmoea.pareto.weights import directions, thin
from jaxmoea.variables.space import Space

_RATE, _WARM_UP = 0.03, 0.02
_SLOWER = 0.5  # With each degree of a mode.
_SMOOTHING, _FOLLOW = 0.1, 0.05
_MEASURED = 0.08
"""The share of the budget that measures a noisy front."""


class DescentState(NamedTuple):
    space: Space
    modes: jax.Array  # Of the Pareto set, as `FrontES` has them.
    memory: Any  # The optimiser's.
    values: jax.Array  # The modes of the objectives along it, by the earlier steps,
    scatter: jax.Array  # and how far single evaluations lie from those.
    shares: jax.Array  # The trade-offs of the last step,
    latest: Population  # and its rows.
    n_spent: jax.Array
    progress: jax.Array  # Of the descent, which is over at 1.
    end: jax.Array  # The share of the budget at which it is.
    pool: Replicates  # Of the measurements. Its designs are only `_numbered`, since each step would copy them.


def _numbered(rows: Population, first: int = 0) -> Population:
    numbers = (first + jnp.arange(rows.size, dtype=rows.u.dtype))[:, None]
    return rows._replace(u=numbers, x=numbers)


@frozen
class FrontDescent(Algorithm):
    """The Pareto set is a polynomial in the trade-off, which one optimiser moves from the first step to the last.

    So each minibatch trains all of the front, and no member is ever chosen. At the end, `pop_size` designs along the
    set are measured on the same minibatches.
    """

    optimizer: Any = dataclasses.field(default=None, metadata={"static": True})
    n_walkers: int = 8
    pop_size: int = 100

    @property
    def _optimizer(self) -> Any:
        import optax

        return self.optimizer or optax.adam(_RATE, b2=0.99)

    def first_batch_size(self, space: Space) -> int:
        return 1

    def accepts_padding(self) -> bool:
        return True

    def resamples(self) -> bool:
        return True

    def needs_jacobians(self) -> bool:
        return True

    def init(self, key: jax.Array, population: Population, space: Space) -> DescentState:
        modes, first = surface.through(population, space), jnp.argmax(population.valid)
        level = jnp.where(population.valid[first], population.f[first], 0)
        return DescentState(
            space=space,
            modes=modes,
            memory=self._optimizer.init(modes),
            values=jnp.zeros((len(modes), space.n_obj), level.dtype).at[0].set(level),
            scatter=jnp.zeros_like(level),
            shares=jnp.zeros((self.n_walkers, space.n_obj), level.dtype),
            latest=population.join(population.padding(self.n_walkers)).take(slice(self.n_walkers)),
            n_spent=jnp.int32(0),
            progress=jnp.zeros((), level.dtype),
            end=jnp.zeros((), level.dtype),
            pool=replicates.no_replicates(_numbered(population), self.pop_size),
        )

    def _at(self, state: DescentState, shares: Any) -> jax.Array:
        basis = surface.basis(jnp.asarray(shares, state.modes.dtype))
        return materialize(
            lambda basis, modes: state.space.from_straight(surface.along(basis, modes)), basis, state.modes
        )

    def wants_jacobians(self, state: DescentState) -> jax.Array:
        return state.progress < 1

    def ask_jacobians(self, key: jax.Array, state: DescentState, n_left: jax.Array) -> tuple[Any, Any, DescentState]:
        space, budget = state.space, (state.n_spent + n_left).astype(state.progress.dtype)
        n_measured = jnp.maximum(_MEASURED * budget, 2 * self.pop_size) if space.noisy else self.pop_size
        n_spent = state.n_spent + self.n_walkers
        end = jnp.maximum(1 - n_measured / budget, 0.5)
        shares = surface.trade_offs(random.uniform(key, (space.n_obj - 1,)), self.n_walkers)
        state = state._replace(
            shares=shares, n_spent=n_spent, progress=jnp.minimum(n_spent / (end * budget), 1), end=end
        )
        return space.snap(self._at(state, shares)), jnp.ones(self.n_walkers, bool), state

    def _weights(self, state: DescentState, basis: jax.Array) -> jax.Array:
        """Return each walker's weight for each objective. Its own minibatch has no say, since that would bias them."""
        front = matmul(surface.basis(jnp.asarray(directions(state.space.n_obj, 32), basis.dtype)), state.values)
        unit = first_positive(jnp.ptp(front, axis=0) + state.scatter)[None]
        expected = (matmul(basis, state.values) - jnp.min(front, axis=0)[None]) / unit
        return jax.vmap(jax.grad(cost_towards), (0, 0, None))(expected, state.shares, _SMOOTHING) * onto_simplex(
            1 / unit
        )

    def tell_jacobians(self, state: DescentState, rows: Population, jacobians: Jacobians) -> DescentState:
        space, basis, is_valid = state.space, surface.basis(state.shares), rows.valid[:, None]
        weights = jnp.where(is_valid, self._weights(state, basis), 0) / self.n_walkers
        points = surface.along(basis, state.modes)
        slopes = sum(weights[:, j, None] * jacobians.f[:, j] for j in range(space.n_obj))
        slopes = jax.vjp(space.from_straight, points)[1](slopes)[0]
        is_leaving = ~space.unbounded[None] & jnp.where(slopes > 0, points < 0, points > 1)
        gradient = matmul(basis.T, jnp.where(is_leaving, 0, slopes))
        update, memory = self._optimizer.update(gradient, state.memory, state.modes)
        pace = jnp.minimum(state.progress / _WARM_UP, 1) * jnp.cos(np.pi / 2 * state.progress) ** 2
        modes = state.modes + pace * _SLOWER ** surface.degrees(space.n_obj)[:, None] * update

        misses = jnp.where(is_valid, rows.f - matmul(basis, state.values), 0)
        values = state.values + _FOLLOW * matmul(basis.T, misses) / self.n_walkers
        scatter = state.scatter + _FOLLOW * (jnp.mean(jnp.abs(misses), axis=0) - state.scatter)
        return state._replace(modes=modes, memory=memory, values=values, scatter=scatter, latest=rows)

    def inject(self, key: jax.Array, state: DescentState, evaluated: Population) -> DescentState:
        """Only the walkers' rows, and start points beyond `pop_size`, come here."""
        return state

    def _even_designs(self, state: DescentState) -> jax.Array:
        """The budget may cut a round short, so any first few are evenly spread too."""
        shares = directions(state.space.n_obj, self.pop_size)
        return self._at(state, shares[thin(shares, self.pop_size, shares.argmax(axis=0))])

    def ask(
        self, key: jax.Array, state: DescentState, progress: jax.Array, n_candidates: int = 1
    ) -> tuple[jax.Array, jax.Array, DescentState]:
        is_extended = progress < 0.99 * state.end  # The budget has been raised, so the descent goes on.
        pool = select(is_extended, replicates.no_replicates(state.pool.rows, self.pop_size), state.pool)
        u, mask = self._even_designs(state), jnp.full(self.pop_size, ~is_extended)
        state = state._replace(progress=jnp.where(is_extended, progress, state.progress), pool=pool)
        return jnp.repeat(u[:, None], n_candidates, axis=1), mask, state

    def tell(self, key: jax.Array, state: DescentState, evaluated: Population) -> DescentState:
        return state._replace(pool=panel.with_rows(state.pool, _numbered(evaluated), jnp.int32(0)))

    def _known(self, state: DescentState, is_final: bool) -> Estimates:
        """Until the front is measured, the latest walkers stand for it."""
        space, latest = state.space, _numbered(state.latest, self.pop_size).only(~state.pool.rows.mask.any())
        known = panel.measured(panel.with_rows(state.pool, latest, jnp.int32(0)), space, self.pop_size, is_final)
        numbers, even = known.rows.u[:, 0].astype(jnp.int32), space.snap(self._even_designs(state))
        u, x = (
            pick(jnp.vstack(both), numbers) for both in ((even, state.latest.u), (space.decode(even), state.latest.x))
        )
        return known._replace(rows=known.rows._replace(u=u, x=x), raw=known.raw._replace(u=u, x=x))

    def population(self, state: DescentState) -> Population:
        return self._known(state, False).rows

    def estimates(self, key: jax.Array, state: DescentState) -> Estimates:
        return self._known(state, True)

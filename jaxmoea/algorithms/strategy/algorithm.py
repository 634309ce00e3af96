"""An evolution strategy for a whole front."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoea.algorithms.gradients.descent import check_optimizer
from jaxmoea.algorithms.strategy import rounds, surface
from jaxmoea.algorithms.strategy.rounds import Rounds
from jaxmoea.algorithms.strategy.slopes import slopes
from jaxmoea.base import checks
from jaxmoea.base.keys import words_of
from jaxmoea.base.pytree import frozen
from jaxmoea.core.algorithm import Algorithm, need_two_objectives
from jaxmoea.core.population import Population
from jaxmoea.kernels import random
from jaxmoea.kernels.lanes import materialize, select
from jaxmoea.kernels.linalg import matmul, matmul_alone
from jaxmoea.pareto.distances import first_positive
from jaxmoea.pareto.exclusive import order_by_contribution
from jaxmoea.pareto.weights import directions
from jaxmoea.variables.space import Space

_SLOTS_A_SPOT, _LEAST_SPOTS, _MOST_SPOTS = 24, 8, 128
_FIRST_STEP, _LEAST_STEP, _GREATEST_STEP = 0.02, 1e-6, 0.2  # In ranges, for each variable.
_FREE_STEP, _GREATEST_FREE_STEP = 3.0, 1e4  # An unbounded variable's steps are so many times as long.
_SPREAD, _NOISY_SPREAD = 1.5, 4.0  # How far the designs of a pair lie from their spot, in steps.
_PACE, _NOISY_PACE = 0.3, 0.05  # The most by which a round changes the logarithm of the step.
_BEHIND = 0.05  # Probes lie so far back along the last move, which favours a step a little beyond the best.
_RATES = 1.0, 0.7, 0.2, 0.05  # By the degree of a mode.
_LOUD, _HUSH, _RELAX = 3.0, 0.4, 0.002
"""A variable whose slopes have more than so many times the mean energy takes shorter steps, by this power of that."""
_PULL = 0.3  # The share of the way by which prices follow, and spots outside the bounds come back.
_END = 0.15  # In this last share of the budget the moves die away.


class StrategyState(NamedTuple):
    space: Space
    members: Population
    modes: jax.Array  # Of the Pareto set, `(modes, n_var)`, in the coordinates of `Space.straight`.
    move: jax.Array  # Their last change.
    prices: jax.Array  # The modes of the constraints' prices.
    step: jax.Array
    stretch: jax.Array  # Each variable's factor for it.
    memory: Any  # That of a user's optimiser.
    rounds: Rounds
    words: jax.Array  # The key of the last `ask`,
    progress: jax.Array  # its progress,
    is_last: jax.Array  # and whether it asked for the surface itself.


def _root_mean_square(values: jax.Array) -> jax.Array:
    return jnp.sqrt(jnp.mean(values**2))


def _spread(space: Space) -> float:
    return _NOISY_SPREAD if space.noisy else _SPREAD


def _steps(state: StrategyState, progress: jax.Array) -> jax.Array:
    """Return each variable's step. That of a discrete one stays long enough to reach another value."""
    space, steps = state.space, state.step * state.stretch
    bounded = jnp.clip(steps, 0.25 * (1 - progress) / space.levels, _GREATEST_STEP) * (space.levels > 1)
    return jnp.where(space.unbounded, _FREE_STEP * steps, bounded)


@frozen
class FrontES(Algorithm):
    """An evolution strategy for hundreds to millions of continuous variables, in time and memory linear in them.

    It moves the whole Pareto set, as a polynomial in the trade-off, so each evaluation teaches all of the front.
    Mirrored pairs of designs show the slopes, and the hypervolume says which way each part of the front should go. It
    is a local search, from the middle of the box or the best start points, and finds the size of its steps by itself.

    Args:
        pop_size: The most points that the result holds.
        batch_size: Designs to evaluate at once. Give it some tens of rounds at least.
        optimizer: An optax optimiser that needs gradients alone, in place of its own steps. Its rate is in ranges of
            the variables; that of an `Unbounded` one is 3.5 scales.
    """

    pop_size: int = 100
    batch_size: int = 512
    optimizer: Any = dataclasses.field(default=None, metadata={"static": True})

    def __post_init__(self) -> None:
        checks.count("pop_size", self.pop_size, 2)
        checks.count("batch_size", self.batch_size, 8)
        check_optimizer(self.optimizer)

    def first_batch_size(self, space: Space) -> int:
        return self.batch_size

    def draw_first_batch(self, key: jax.Array, shape: tuple[int, int]) -> jax.Array:
        return 0.4 + 0.2 * random.uniform(key, shape).at[:1].set(0.5)

    def accepts_padding(self) -> bool:
        return True

    def makes_discrete_moves(self) -> bool:
        return True

    def n_spots(self, space: Space) -> int:
        """Return at how many trade-offs a round looks. Its first pairs lie on the Pareto set, one at each."""
        wanted = max(
            min(self.batch_size // _SLOTS_A_SPOT, _MOST_SPOTS), _LEAST_SPOTS, len(surface.degrees(space.n_obj))
        )
        return min(wanted, self.batch_size // 4)

    def _draw(self, words: jax.Array, space: Space) -> tuple[jax.Array, jax.Array]:
        """Return the basis at a round's trade-offs, of which the first are its spots; and its noise."""
        shares, noise = rounds.draw(words, space.n_obj, self.batch_size // 2, space.n_var)
        return surface.basis(shares), noise

    def init(self, key: jax.Array, population: Population, space: Space) -> StrategyState:
        need_two_objectives(self, space)
        zero = jnp.zeros((), population.u.dtype)
        modes = surface.through(population, space)
        prices = jnp.zeros((len(modes), rounds.outputs(population).shape[1] - space.n_obj), zero.dtype)
        return StrategyState(
            space=space,
            members=population.join(population.padding(self.pop_size - population.size)),
            modes=modes,
            move=jnp.zeros_like(modes),
            prices=prices,
            step=zero + _FIRST_STEP,
            stretch=jnp.ones_like(modes[0]),
            memory=self.optimizer and self.optimizer.init(modes),
            rounds=rounds.no_rounds(population, self.batch_size),
            words=words_of(key),
            progress=zero,
            is_last=jnp.bool(False),
        )

    def _moved(self, state: StrategyState, progress: jax.Array) -> StrategyState:
        """Return the state after a step down the slopes of a round, if one has come in."""
        (pairs, rest), space, n_spots = rounds.fullest(state.rounds), state.space, self.n_spots(state.space)
        basis, noise = self._draw(pairs.words, space)
        basis, spot = basis[:n_spots], np.arange(len(noise)) % n_spots
        prices, leverage = matmul(basis, state.prices), min(len(noise) / len(state.modes), space.n_var) ** 0.5
        found, wanted = slopes(pairs, prices, space.n_obj, leverage / _spread(space))
        gradient = matmul_alone((basis[spot] * found.at[:n_spots].set(0)[:, None]).T, noise)
        is_flat = pairs.whole.any() & (gradient == 0).all()
        gradient /= first_positive(_root_mean_square(gradient))
        stretch = state.stretch ** (1 - _RELAX) * jnp.maximum(jnp.mean(gradient**2, axis=0) / _LOUD, 1) ** -_HUSH

        steps, memory = _steps(state, progress), None
        if self.optimizer is None:  # The step grows while the probes find that the last move still leads down.
            trend = -jnp.sum(found[:n_spots]) / first_positive(jnp.sum(jnp.abs(found[:n_spots])))
            step = state.step * jnp.exp((_NOISY_PACE if space.noisy else _PACE) * jnp.where(is_flat, 1, trend))
            if space.noisy:  # There the next round always gains from a shorter step, and the whole run loses by it.
                step = jnp.maximum(step, _FIRST_STEP * (1 - progress))
            rates = np.array(_RATES, steps.dtype)[surface.degrees(space.n_obj), None]
            steps = _steps(state._replace(step=step), progress)
            move = -jnp.minimum((1 - progress) / _END, 1) * rates * steps[None] * gradient
        else:
            move, memory = self.optimizer.update(gradient, state.memory, state.modes)
            step, move = _root_mean_square(move), move * state.stretch[None]
        step = jnp.clip(step, _LEAST_STEP, _GREATEST_FREE_STEP if space.unbounded.any() else _GREATEST_STEP)

        spots, margin = surface.along(basis, state.modes), _spread(space) * steps[None]
        outside = jnp.where(space.unbounded[None], 0, spots - jnp.clip(spots, -margin, 1 + margin))
        modes = state.modes + move - _PULL * matmul(basis.T, outside) / n_spots
        prices = state.prices + _PULL * matmul(basis.T, wanted - prices) / n_spots
        moved = state._replace(modes=modes, move=move, prices=prices, step=step, stretch=stretch, memory=memory)
        return select(pairs.whole.any() | pairs.failure.any(), moved, state)._replace(rounds=rest)

    def ask(
        self, key: jax.Array, state: StrategyState, progress: jax.Array, n_candidates: int = 1
    ) -> tuple[jax.Array, jax.Array, StrategyState]:
        state, space, n_spots = self._moved(state, progress), state.space, self.n_spots(state.space)
        basis, noise = self._draw(words_of(key), space)
        # The last round, or as many as hold twice the members, asks for the surface itself.
        at_the_end = (progress - state.progress) * max(1.25, 2 * self.pop_size / self.batch_size)
        is_last = (1 - progress <= jnp.minimum(at_the_end, 0.5)) & (not space.noisy)

        slot = np.arange(self.batch_size)
        pair, sign = np.minimum(slot // 2, len(noise) - 1), np.where(slot < 2 * len(noise), 1 - 2 * (slot % 2), 0)
        basis = jnp.where(is_last, basis[slot], basis[pair % n_spots])
        ahead = jnp.where(is_last, 0, jnp.asarray(sign[: 2 * n_spots] / 2 - _BEHIND, basis.dtype))
        aside = jnp.where(is_last, 0, jnp.asarray(_spread(space) * sign * (pair >= n_spots), basis.dtype))

        def designs(basis: jax.Array, ahead: jax.Array, aside: jax.Array, steps: jax.Array) -> jax.Array:
            points = surface.along(basis, state.modes) + aside[:, None] * steps[None] * noise[pair]
            probes = surface.along(basis[: 2 * n_spots] * ahead[:, None], state.move)
            return space.from_straight(points.at[: 2 * n_spots].add(probes))

        u = materialize(designs, basis, ahead, aside, _steps(state, progress))
        state = state._replace(words=words_of(key), progress=progress, is_last=is_last)
        return jnp.repeat(u[:, None], n_candidates, axis=1), jnp.ones(len(u), bool), state

    def tell(self, key: jax.Array, state: StrategyState, evaluated: Population) -> StrategyState:
        known = select(state.is_last, state.rounds, rounds.with_round(state.rounds, state.words, evaluated))
        return self._offered(state._replace(rounds=known), evaluated)

    def inject(self, key: jax.Array, state: StrategyState, evaluated: Population) -> StrategyState:
        return self._offered(state._replace(rounds=rounds.with_late(state.rounds, evaluated)), evaluated)

    def _offered(self, state: StrategyState, rows: Population) -> StrategyState:
        """Return the state with the best members. Only as many rows as there are members compete with them."""
        if rows.size > self.pop_size:
            best = surface.best_for(rows, jnp.asarray(directions(state.space.n_obj, self.pop_size), rows.f.dtype))
            rows = rows.take(best).only(~jnp.tril(best[:, None] == best[None], -1).any(axis=1))
        both = state.members.join(rows)
        return state._replace(members=both.take(order_by_contribution(both, self.pop_size)[0]))

    def even_designs(self, state: StrategyState) -> jax.Array:
        """Return `pop_size` points of the cube, from end to end of the Pareto set."""
        shares = jnp.asarray(directions(state.space.n_obj, self.pop_size), state.modes.dtype)
        return state.space.from_straight(surface.along(surface.basis(shares), state.modes))

    def population(self, state: StrategyState) -> Population:
        return state.members

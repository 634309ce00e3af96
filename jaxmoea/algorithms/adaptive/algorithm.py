"""An evolutionary search that learns which of its operators suit the problem."""

from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxmoea.algorithms.adaptive import repertoire
from jaxmoea.algorithms.adaptive.repertoire import N_VECTORS, OPERATORS
from jaxmoea.base import checks
from jaxmoea.base.pytree import frozen
from jaxmoea.core.algorithm import Algorithm
from jaxmoea.core.buffer import ring_put
from jaxmoea.core.population import Population
from jaxmoea.kernels import random
from jaxmoea.kernels.hashing import fingerprints
from jaxmoea.kernels.lanes import materialize
from jaxmoea.kernels.nearest import squared_distance
from jaxmoea.kernels.ordering import indices, pick
from jaxmoea.pareto.distances import measured
from jaxmoea.pareto.exclusive import order_by_contribution
from jaxmoea.variables.space import Space

_N_AWAY = 256
_MEMORY = 4
"""An operator's record fades over this many times `pop_size` offspring."""


class Origins(NamedTuple):
    """Where offspring came from."""

    operators: jax.Array  # -1 for none.
    prints: jax.Array  # The offspring's fingerprints.


class AdaptiveState(NamedTuple):
    members: Population  # Best first.
    n_leading: jax.Array  # How many share the best front; all, if none is feasible.
    tried: jax.Array  # Each operator's recent offspring,
    survived: jax.Array  # and how many of them became members.
    operators: jax.Array  # Those of the last `ask`, by slot.
    away: Origins  # A ring of the slots that were not answered, since their rows may come late.
    away_cursor: jax.Array


@frozen
class Adaptive(Algorithm):
    """An evolutionary search for any kind of problem. It is at its best under `with_surrogate`.

    It has operators for independent variables, for linked ones and for rugged objectives, and uses each the more, the
    more of its recent offspring survived. The members are those that add the most hypervolume.

    Args:
        pop_size: The number of members.
        n_offspring: Designs to evaluate at once; a fifth of `pop_size` by default.
        patience: The share of the budget in which all members are parents equally often, which helps on rugged
            problems. After it the best are favoured. 0 suits budgets of up to a few thousand.
        n_initial: Start from a Latin hypercube of this size, not from `pop_size` random points. Any budget then works.

    Examples:
        >>> import jaxmoea as jm
        >>> problem = jm.Problem(lambda x: (x[0] ** 2, (x[0] - 2) ** 2), lower=[-4], upper=[4])
        >>> jm.minimize(problem, jm.Adaptive(pop_size=20), key=0, max_evals=200)
        Result(status=BUDGET, n_evals=200, n_failed=0, front size=20)
    """

    pop_size: int = 100
    n_offspring: int | None = None
    patience: float = 0.25
    n_initial: int | None = None
    # The benchmark varies these, to measure what each part adds.
    _offered: ClassVar[Any] = (1.0,) * len(OPERATORS)
    _earned_share: ClassVar[Any] = 0.8
    _order: ClassVar[Any] = staticmethod(order_by_contribution)

    def __post_init__(self) -> None:
        checks.count("pop_size", self.pop_size, 2)
        checks.number("patience", self.patience, 0, 1)
        checks.optional_counts(self, "n_offspring", "n_initial")

    def first_batch_size(self, space: Space) -> int:
        return self.n_initial or self.pop_size

    def draw_first_batch(self, key: jax.Array, shape: tuple[int, int]) -> jax.Array:
        return (random.latin_hypercube if self.n_initial else random.uniform)(key, shape)

    def accepts_padding(self) -> bool:
        return self.n_initial is not None

    def init(self, key: jax.Array, population: Population, space: Space) -> AdaptiveState:
        slots = self.n_offspring or -(-self.pop_size // 5)
        members, n_leading, _ = self._survivors(population.join(population.padding(self.pop_size - population.size)))
        record = jnp.zeros(len(OPERATORS), members.u.dtype)
        away = Origins(jnp.full(_N_AWAY, -1, jnp.int32), jnp.zeros(_N_AWAY, jnp.uint32))
        return AdaptiveState(members, n_leading, record, record, jnp.zeros(slots, jnp.int32), away, jnp.int32(0))

    def ask(
        self, key: jax.Array, state: AdaptiveState, progress: jax.Array, n_candidates: int = 1
    ) -> tuple[jax.Array, jax.Array, AdaptiveState]:
        (key_choice, key_vary), slots, u = random.split(key), len(state.operators), state.members.u
        draws = random.uniform(key_choice, (N_VECTORS + 2, slots))
        operators, parents, rows = materialize(self._choose, state, progress, draws)
        parents = pick(u, parents)
        vectors = pick(u, rows) - parents[:, None]
        candidates = repertoire.vary(key_vary, repertoire.settings(operators), parents, vectors, n_candidates)
        return candidates, jnp.ones(slots, bool), state._replace(operators=operators)

    def _choose(self, state: AdaptiveState, progress: jax.Array, draws: jax.Array) -> tuple[jax.Array, ...]:
        """Return each slot's operator and parent, and the members that its vectors lead to."""
        members, offered = state.members, jnp.asarray(self._offered, draws.dtype)
        success = offered * (state.survived + 1e-6) / (state.tried + 1e-3)
        shares = self._earned_share * success / jnp.sum(success) + (1 - self._earned_share) * offered / jnp.sum(offered)
        operators = random.to_choice(draws[0], shares)

        hurried = progress >= self.patience
        ranks = jnp.where(hurried, draws**3, draws)
        n_valid = jnp.sum(members.valid, dtype=jnp.int32)
        n_usable = jnp.where(n_valid > 1, n_valid, jnp.sum(members.mask, dtype=jnp.int32))
        n_parents = jnp.where(hurried, jnp.maximum(state.n_leading, -(-self.pop_size // 5)), n_usable)
        parents = random.to_index(ranks[1], jnp.minimum(n_parents, n_usable))
        mates = random.to_index(ranks[2:].T, n_usable)
        mates = jnp.where(indices(N_VECTORS)[None] == 0, jnp.min(mates, axis=1, keepdims=True), mates)

        f = materialize(lambda: measured(members, members.valid & (indices(members.size) < state.n_leading), True))
        table = squared_distance(pick(f, parents).T[:, :, None], f.T[:, None])
        near = lax.top_k(jnp.where(members.valid[None], -table, -jnp.inf), min(N_VECTORS, members.size))[1]
        near = jnp.take(near, indices(N_VECTORS) % jnp.maximum(n_usable, 1), axis=1, mode="clip")
        return operators, parents, jnp.where(repertoire.settings(operators).is_local[:, None] > 0, near, mates)

    def _survivors(self, rows: Population) -> tuple[Population, jax.Array, jax.Array]:
        best, level = self._order(rows, self.pop_size)
        return rows.take(best), jnp.sum(level == level[0], dtype=jnp.int32), best

    def tell(self, key: jax.Array, state: AdaptiveState, evaluated: Population) -> AdaptiveState:
        origins = Origins(state.operators, fingerprints(evaluated.u))
        away, cursor = ring_put(state.away, state.away_cursor, origins, ~evaluated.mask)
        return self._taken_in(state._replace(away=away, away_cursor=cursor), evaluated, state.operators)

    def inject(self, key: jax.Array, state: AdaptiveState, evaluated: Population) -> AdaptiveState:
        """Late offspring count as if told. Other rows count for no operator."""
        away = lax.optimization_barrier(state.away)  # Straight after `init`, XLA would work out the table for seconds.
        same = fingerprints(evaluated.u)[:, None] == away.prints[None]
        return self._taken_in(state, evaluated, jnp.max(jnp.where(same, away.operators[None], -1), axis=1))

    def _taken_in(self, state: AdaptiveState, rows: Population, operators: jax.Array) -> AdaptiveState:
        """Return the state with its new members and records."""
        members, n_leading, best = self._survivors(state.members.join(rows))
        survived = jnp.zeros(self.pop_size + rows.size, bool).at[best].set(True)[self.pop_size :] & rows.valid
        used, dtype = (operators[:, None] == indices(len(OPERATORS))[None]) & rows.mask[:, None], state.tried.dtype
        fading = 1 / (1 + jnp.sum(used, dtype=dtype) / (_MEMORY * self.pop_size))
        return state._replace(
            members=members,
            n_leading=n_leading,
            tried=fading * state.tried + jnp.sum(used, axis=0, dtype=dtype),
            survived=fading * state.survived + jnp.sum(used & survived[:, None], axis=0, dtype=dtype),
        )

    def population(self, state: AdaptiveState) -> Population:
        return state.members

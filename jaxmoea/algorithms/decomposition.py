"""The frame of MOEA/D (Zhang and Li, 2007; Li and Zhang, 2009), which all decomposition algorithms share."""

import abc
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoea.base import checks
from jaxmoea.base.pytree import frozen
from jaxmoea.core.algorithm import Algorithm, need_two_objectives
from jaxmoea.core.population import Population
from jaxmoea.kernels import random
from jaxmoea.kernels.lanes import take_rows, when
from jaxmoea.kernels.ordering import indices
from jaxmoea.operators.mating import some_of
from jaxmoea.operators.protocols import Mutation
from jaxmoea.operators.variation import PM
from jaxmoea.pareto.distances import least_values, without_penalties
from jaxmoea.pareto.niches import matched
from jaxmoea.pareto.scalarizing import first_scale, next_scale, slack, widening_tchebycheff
from jaxmoea.pareto.weights import directions, neighborhoods
from jaxmoea.variables.space import Space

_TABLE_UP_TO = 256


class Guide(NamedTuple):
    """What changes once a generation."""

    weights: jax.Array
    scale: jax.Array
    generation: jax.Array


class DecompositionState(NamedTuple):
    members: Population  # Row i belongs to subproblem i.
    ideal: jax.Array  # Over all feasible evaluations; infinite before the first.
    guide: Guide
    cursor: jax.Array  # The first subproblem of the batch in hand.
    local: jax.Array  # Whether each subproblem of that batch mates in its neighbourhood.
    slack: jax.Array  # Always 0, except for two objectives under `normalize`.


@frozen
class Decomposition(Algorithm):
    """One member per weight vector. Subproblems breed in turn, and a child replaces members whose cost it lowers."""

    pop_size: int = 100
    n_neighbors: int = 20
    neighbor_prob: float = 0.9
    max_replacements: int | None = 2
    mutation: Mutation | None = PM()
    normalize: bool = True
    batch_size: int = 1
    _weights_move: ClassVar[bool] = False

    def __post_init__(self) -> None:
        checks.count("pop_size", self.pop_size, 2)
        checks.count("n_neighbors", self.n_neighbors, 2)
        checks.number("neighbor_prob", self.neighbor_prob, 0, 1)
        checks.optional_counts(self, "max_replacements")
        checks.count("batch_size", self.batch_size, 1, self.pop_size)

    def allows_copies(self) -> bool:
        return True

    @abc.abstractmethod
    def _children(
        self, key: jax.Array, state: DecompositionState, subproblems: jax.Array, n_candidates: int
    ) -> jax.Array:
        """Return `(trials * len(subproblems), n_candidates, n)`: for each trial, one slot per subproblem."""

    def _weights(self, targets: np.ndarray) -> np.ndarray:
        return np.maximum(targets, 1e-6)

    def _present_weights(self, state: DecompositionState) -> jax.Array:
        """Return a constant if they never move, so that what follows from them alone is computed only once."""
        return state.guide.weights if self._weights_move else self._first_weights(state.members)

    def _first_weights(self, rows: Population) -> jax.Array:
        return jnp.asarray(self._weights(directions(rows.f.shape[1], self.pop_size)), rows.f.dtype)

    def _cost(self, f: jax.Array, weights: jax.Array, slack: jax.Array) -> jax.Array:
        return widening_tchebycheff(f, weights, slack)

    def _next_guide(self, state: DecompositionState) -> Guide:
        weights, scale, generation = state.guide
        if self.normalize:
            fresh = first_scale(state.members)  # A penalty passes for a result while there is only one of those.
            scale = jnp.where((generation < 5) & (scale > 1e4 * fresh), fresh, scale)
            scale = next_scale(scale, state.members, state.ideal)
        return Guide(weights, scale, generation + 1)

    def init(self, key: jax.Array, population: Population, space: Space) -> DecompositionState:
        need_two_objectives(self, space)
        weights = self._first_weights(population)
        scale = first_scale(population) if self.normalize else jnp.ones_like(weights[0])
        guide, local = Guide(weights, scale, jnp.int32(0)), jnp.ones(self.batch_size, bool)
        ideal = least_values(without_penalties(population))
        state = DecompositionState(population, ideal, guide, jnp.int32(0), local, 0 * scale[0])

        def costs(weight: jax.Array) -> jax.Array:
            cost = self._costs(state, population.f, weight[None])
            return jnp.where(population.feasible & (cost < jnp.inf), cost, jnp.inf)

        # Subproblems get rows that suit them, so that a warm start keeps its front (our choice).
        return state._replace(members=population.take(matched(costs, weights)))

    def ask(
        self, key: jax.Array, state: DecompositionState, progress: jax.Array, n_candidates: int = 1
    ) -> tuple[jax.Array, jax.Array, DecompositionState]:
        key_pool, key_children = random.split(key)
        state = state._replace(local=random.uniform(key_pool, (self.batch_size,)) < self.neighbor_prob)
        if self.normalize and len(state.ideal) == 2:
            state = state._replace(slack=slack(progress, state.guide.generation).astype(state.slack.dtype))
        children = self._children(key_children, state, self._batch(state), n_candidates)
        return children, jnp.ones(len(children), bool), state

    def tell(self, key: jax.Array, state: DecompositionState, evaluated: Population) -> DecompositionState:
        n_trials, subproblems = evaluated.size // self.batch_size, self._batch(state)
        for trial, key_trial in enumerate([key] if n_trials == 1 else random.split(key, n_trials)):
            children = evaluated.take(slice(trial * self.batch_size, (trial + 1) * self.batch_size))
            state = self._replace(key_trial, self._with_ideal(state, children), children, subproblems, state.local)
        cursor = state.cursor + self.batch_size
        guide = when(cursor >= self.pop_size, lambda _: self._next_guide(state), state.guide)
        if not self._weights_move:  # The loop of `when` would copy them in each step.
            guide = guide._replace(weights=state.guide.weights)
        return state._replace(guide=guide, cursor=cursor % self.pop_size)

    def inject(self, key: jax.Array, state: DecompositionState, evaluated: Population) -> DecompositionState:
        """Offer each row to the neighbourhood of the subproblem that gains most from it (our choice)."""
        state = self._with_ideal(state, evaluated)
        members, weights = state.members, state.guide.weights
        gain = self._costs(state, members.f, weights)[None] / self._costs(state, evaluated.f[:, None], weights[None])
        gain = jnp.where(members.feasible[None], jnp.nan_to_num(gain), jnp.inf)
        subproblems = jnp.argmax(gain, axis=1).astype(jnp.int32)
        return self._replace(key, state, evaluated, subproblems, jnp.ones(evaluated.size, bool))

    def population(self, state: DecompositionState) -> Population:
        return state.members

    def _with_ideal(self, state: DecompositionState, rows: Population) -> DecompositionState:
        if self.normalize:  # A row so far off holds a penalty, so its other values mean nothing.
            rows = rows.only(((rows.f - state.ideal[None]) / state.guide.scale[None] < 1e4).all(axis=1))
        return state._replace(ideal=jnp.minimum(state.ideal, least_values(rows)))

    def _batch(self, state: DecompositionState) -> jax.Array:
        return (state.cursor + indices(self.batch_size)) % self.pop_size

    def _neighborhoods(self, state: DecompositionState) -> np.ndarray:
        return neighborhoods(len(state.ideal), self.pop_size, min(self.n_neighbors, self.pop_size))

    def _neighbors(self, state: DecompositionState) -> jax.Array:
        return jnp.asarray(self._neighborhoods(state))

    def _is_neighbor(self, state: DecompositionState, of: jax.Array) -> jax.Array:
        """Return `(subproblems, members)`: which members lie in the neighbourhood of each."""
        size = self.pop_size
        if size > _TABLE_UP_TO:
            return jnp.zeros((len(of), size), bool).at[indices(len(of))[:, None], self._neighbors(state)[of]].set(True)
        return take_rows((self._neighborhoods(state)[:, :, None] == np.arange(size)).any(axis=1), of)

    def _mates(self, key: jax.Array, shape: tuple[int, ...], state: DecompositionState, of: jax.Array) -> jax.Array:
        """Return rows `(parents, subproblems, candidates)`, distinct along the first axis, from each one's pool."""
        neighbors, local = self._neighbors(state), state.local[:, None]
        picks = random.to_distinct(random.uniform(key, shape), jnp.where(local, neighbors.shape[1], self.pop_size))
        return jnp.where(local[None], neighbors.at[of[None, :, None], picks].get(mode="clip"), picks)

    def _costs(self, state: DecompositionState, f: jax.Array, weights: jax.Array) -> jax.Array:
        ideal, scale = (jnp.expand_dims(v, range(f.ndim - 1)) for v in (state.ideal, state.guide.scale))
        return self._cost((f - ideal) / scale, weights, state.slack)

    def _replace(
        self, key: jax.Array, state: DecompositionState, children: Population, of: jax.Array, local: jax.Array
    ) -> DecompositionState:
        """Let each child replace members of its pool. Where several want one place, the best takes it."""
        members, weights, size = state.members, self._present_weights(state), self.pop_size
        targets = self._neighbors(state)[of]

        def merits(rows: jax.Array | None) -> tuple[jax.Array, jax.Array]:
            """Return the children's merit at these places (or at all), lower being better, and where they win."""

            def at(values: jax.Array) -> jax.Array:
                return values[None] if rows is None else values.at[rows].get(mode="promise_in_bounds")

            cost, violation = self._costs(state, children.f[:, None], at(weights)), children.violation[:, None]
            cheaper = (violation <= 0) & (cost < self._costs(state, at(members.f), at(weights)))
            wins = children.mask[:, None] & ((violation < at(members.violation)) | cheaper)
            return jnp.where(violation <= 0, -1 / jnp.maximum(cost, 1e-30), violation), wins

        if self.max_replacements is not None:
            in_pool = ~local[:, None] | self._is_neighbor(state, of)
            targets = some_of(key, in_pool & merits(None)[1], min(self.max_replacements, size))
        else:
            targets = jnp.where(merits(targets)[1], targets, size)
        if children.size == 1:
            return state._replace(members=members.put(targets[0], children))
        merit = merits(jnp.minimum(targets, size - 1))[0]
        best = jnp.full(size + 1, jnp.inf, merit.dtype).at[targets].min(merit)
        offers = jnp.where(merit <= best[targets], indices(children.size)[:, None], -1)
        winner = jnp.full(size + 1, -1, jnp.int32).at[targets].max(offers)[:size]
        return state._replace(members=members.join(children).take(jnp.where(winner < 0, indices(size), size + winner)))

"""Bayesian search: a Gaussian process for each output, and the expected hypervolume improvement."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxmoea.algorithms.bayesian import surrogates, visited
from jaxmoea.algorithms.bayesian.acquisition import scorer, suggest
from jaxmoea.algorithms.bayesian.evidence import Evidence, first_evidence, with_rows
from jaxmoea.algorithms.bayesian.purchase import N_PAIRED, Market, are_for_sale
from jaxmoea.algorithms.bayesian.sources import Sources, and_truth, fit_chain, no_sources, with_source_rows
from jaxmoea.base import checks
from jaxmoea.base.pytree import frozen
from jaxmoea.core.algorithm import Algorithm
from jaxmoea.core.population import Population
from jaxmoea.core.rows import TRUTH
from jaxmoea.core.sources import SOURCE
from jaxmoea.kernels import random
from jaxmoea.kernels.lanes import select, when
from jaxmoea.kernels.ordering import kept_first
from jaxmoea.pareto.thinning import least_needed, thinned
from jaxmoea.variables.space import Space

_MOST_STEPS = 10
_N_LED = 16
"""After so many true rows, sources have a say only in every other suggestion. They would hold it at their own best."""
_MOST_TOP_UPS = 8  # For a batch. Taking the pending designs into account costs more than a suggestion.


class BayesianState(NamedTuple):
    space: Space
    evidence: Evidence
    theta: jax.Array  # The settings of the models, from which the next fit starts.
    fitted: jax.Array  # How many rows had come at the last fit.
    pending: Population | None = None  # Only during an `ask`.
    sources: Sources | None = None
    asked: jax.Array | None = None  # With those: the source of each slot, in the last `ask`.


def _least_first(space: Space) -> int:
    return N_PAIRED if are_for_sale(space).any() else 2 if space.costs else 4 + space.n_var // 2


def _n_steps(count: jax.Array, fitted: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Return as many steps on the settings as `count` real rows call for, and the rows at the last fit after them."""
    rows_a_step = jnp.clip(count // 24, 1, 3)  # One more row changes the settings less and less.
    n_steps = jnp.minimum((count - fitted) // rows_a_step, _MOST_STEPS)
    return n_steps, jnp.where(n_steps > 0, count, fitted)


def _fitted(state: BayesianState, real: BayesianState | None) -> tuple[BayesianState, surrogates.Surrogates]:
    """Return the state and its models. Their settings follow the rows of a state without fantasies, if any is given."""
    n_rows, fitted, theta = state.evidence.n_rows, state.fitted, state.theta
    if (sources := state.sources) is None:
        n_steps, fitted = _n_steps(real.evidence.n_rows, fitted) if real else (0, fitted)
        models = surrogates.fit_surrogates(state.evidence.data, theta, n_steps)
        return state._replace(theta=models.posteriors.theta, fitted=fitted), models
    is_alone = (n_rows >= _N_LED) & (n_rows % 2 == 1)
    before = and_truth((sources.theta, sources.fitted), select(is_alone, (theta, fitted), sources.of_truth))
    counts = and_truth(real.sources.evidence.n_rows, real.evidence.n_rows) if real and real.sources else before[1]
    n_steps, all_fitted = _n_steps(counts, before[1])
    chain = fit_chain(sources, state.evidence.data, before[0], n_steps, is_alone)
    after = chain.posteriors.theta[TRUTH], all_fitted[TRUTH]
    (theta, fitted), of_truth = select(is_alone, (after, sources.of_truth), ((theta, fitted), after))
    sources = sources._replace(theta=chain.posteriors.theta[:TRUTH], fitted=all_fitted[:TRUTH], of_truth=of_truth)
    return state._replace(theta=theta, fitted=fitted, sources=sources), surrogates.at_place(chain, TRUTH)


def _as_expected(
    state: BayesianState, models: surrogates.Surrogates, designs: tuple[Any, Any, Any], source: Any
) -> BayesianState:
    """Return the state as if some designs, as `u`, `x` and a mask, had turned out as their sources' models expect."""
    space, like, sources = state.space, state.evidence.data, state.sources
    expected = surrogates.fantasies(models, like, *designs, space)
    if sources is not None and are_for_sale(space).any():
        places = np.arange(len(space.costs))
        each = lax.map(
            lambda j: surrogates.fantasies(surrogates.at_place(models.chain, j), like, *designs, space), places
        )
        cheap = jax.tree.map(lambda field: field[source, np.arange(len(source))], each)
        sources, expected = with_source_rows(sources, cheap, source, space), expected.only(source == TRUTH)
    return state._replace(evidence=with_rows(state.evidence, expected, space), sources=sources)


def _expecting(state: BayesianState) -> BayesianState:
    """Return the state as if the pending designs had turned out as expected."""
    if (rows := state.pending) is None:
        return state

    def expect(state: BayesianState) -> BayesianState:
        return _as_expected(*_fitted(state, state), (rows.u, rows.x, rows.mask), (rows.carried or {}).get(SOURCE))

    return when(rows.mask.any(), expect, state)


@frozen
class Bayesian(Algorithm):
    """Bayesian search, for tens to hundreds of costly evaluations. It needs no reference point and no settings.

    It models each objective and constraint, and where evaluations fail, and evaluates the design that promises the
    front the most. It takes any number of objectives and any budget, and never proposes a design twice. A suggestion
    takes milliseconds, however long the run. It uses a problem's cheaper sources as far as they agree with the truth.

    Args:
        pop_size: The most points that the result holds. Dominated ones only fill the room that is left.
        batch_size: Designs to evaluate at once. Each is chosen as if those before it had turned out as expected. One at
            a time gives the best front for a budget.
        n_initial: The size of the first batch, a Latin hypercube. By default it is `4 + n_var // 2`, and at least
            `batch_size`; with cheaper sources, 2 or 3. Start points count towards it.
        n_modelled: The most points that the models are fitted to: the latest, and others that lie the closer together
            the nearer they are to the front. A suggestion's time grows with its square, and then its cube.

    Examples:
        >>> import jaxmoea as jm
        >>> problem = jm.Problem(lambda x: (x[0] ** 2, (x[0] - 2) ** 2), lower=[-4], upper=[4])
        >>> x, f = jm.minimize(problem, jm.Bayesian(), key=0, max_evals=20).front()
        >>> len(x) >= 14
        True
    """

    pop_size: int = 100
    batch_size: int = 1
    n_initial: int | None = None
    n_modelled: int = 127

    def __post_init__(self) -> None:
        checks.count("pop_size", self.pop_size)
        checks.count("batch_size", self.batch_size)
        checks.count("n_modelled", self.n_modelled, 8, 4095)
        checks.optional_counts(self, "n_initial")

    def first_batch_size(self, space: Space) -> int:
        return self.n_initial or max(_least_first(space), self.batch_size)

    def draw_first_batch(self, key: jax.Array, shape: tuple[int, int]) -> jax.Array:
        return random.latin_hypercube(key, shape)

    def accepts_padding(self) -> bool:
        return True

    def makes_discrete_moves(self) -> bool:
        return True

    def init(self, key: jax.Array, population: Population, space: Space) -> BayesianState:
        evidence = first_evidence(population, max(self.pop_size, self.n_modelled), self.n_modelled, space)
        sources = no_sources(population, self.n_modelled, space)
        asked = sources and jnp.full(self.batch_size, TRUTH, jnp.int32)
        return BayesianState(space, evidence, surrogates.first_theta(population), jnp.int32(0), None, sources, asked)

    def _is_blind(self, state: BayesianState) -> jax.Array:
        n_needed = self.n_initial or _least_first(state.space)
        return (jnp.sum(state.evidence.best.valid) < 2) | (state.evidence.n_rows < n_needed)

    def merits(self, key: jax.Array, state: BayesianState, progress: jax.Array, u: jax.Array) -> jax.Array:
        state, models = _fitted(_expecting(state), None)
        score_fn, _ = scorer(key, models, state.evidence, state.space, progress, self._is_blind(state))
        return score_fn(u).astype(u.dtype)

    def ask(
        self, key: jax.Array, state: BayesianState, progress: jax.Array, n_candidates: int = 1
    ) -> tuple[jax.Array, jax.Array, BayesianState]:
        space, blind = state.space, self._is_blind(state)

        def choose(own: BayesianState, key: jax.Array, slot: Any) -> tuple[BayesianState, tuple[jax.Array, jax.Array]]:
            (own, models), source = _fitted(own, state), jnp.int32(TRUTH)
            u, is_new = suggest(key, models, own.evidence, space, progress, blind)
            if own.sources is not None and own.asked is not None and are_for_sale(space).any():
                market = Market(space, models, own.sources, own.evidence, progress)
                u, source = market.purchase(random.split(key, 1, 1)[0], u)
                n_bought = own.sources.n_bought + (np.arange(len(space.costs)) == source)
                own = own._replace(
                    sources=own.sources._replace(n_bought=n_bought), asked=own.asked.at[slot].set(source)
                )
            return _as_expected(own, models, (u, space.decode(u), is_new), source[None]), (u, is_new)

        def fill(slot: jax.Array, carry: tuple[BayesianState, jax.Array, jax.Array]) -> tuple[Any, ...]:
            after, (u, is_new) = choose(carry[0], keys[slot], slot)
            return after, carry[1].at[slot].set(u[0]), carry[2].at[slot].set(is_new[0])

        after = _expecting(state)
        if self.batch_size == 1:  # Outside a loop, nothing is computed for the fantasy row.
            after, (u, is_new) = choose(after, key, 0)
        else:
            # Designs under way count towards the batch. Any more are better chosen later, when more is known.
            n_wanted: Any = self.batch_size
            if state.pending is not None:
                n_free = self.batch_size - jnp.sum(state.pending.mask, dtype=jnp.int32)
                n_wanted = jnp.maximum(n_free, -(-self.batch_size // _MOST_TOP_UPS))
            keys, u = random.split(key, self.batch_size), jnp.zeros((self.batch_size, space.n_var), progress.dtype)
            after, u, is_new = lax.fori_loop(0, n_wanted, fill, (after, u, jnp.zeros(len(u), bool)))
        # All of a slot's candidates are the same point, so a CPS around this algorithm has nothing to choose.
        candidates = jnp.repeat(u.reshape(self.batch_size, 1, -1), n_candidates, axis=1)
        sources = after.sources and state.sources and after.sources._replace(evidence=state.sources.evidence)
        return candidates, is_new.reshape(-1), after._replace(evidence=state.evidence, sources=sources)

    def tell(self, key: jax.Array, state: BayesianState, evaluated: Population) -> BayesianState:
        return state._replace(evidence=with_rows(state.evidence, evaluated, state.space))

    def tell_outside(self, state: BayesianState, rows: Population) -> BayesianState:
        taught = with_rows(state.evidence, rows, state.space)
        return state._replace(evidence=taught._replace(best=state.evidence.best, visited=state.evidence.visited))

    def uses_sources(self) -> bool:
        return True

    def sources_asked(self, state: BayesianState) -> Any:
        return state.asked

    def tell_sources(self, state: BayesianState, rows: Population, source: jax.Array) -> BayesianState:
        return state._replace(sources=state.sources and with_source_rows(state.sources, rows, source, state.space))

    def with_pending(self, state: BayesianState, rows: Population | None) -> BayesianState:
        return state._replace(pending=rows)

    def is_exhausted(self, state: BayesianState) -> jax.Array:
        return visited.is_full(state.evidence.visited, state.space)

    def population(self, state: BayesianState) -> Population:
        rows = thinned(state.evidence.best, self.pop_size, least_needed)
        return rows.take(kept_first(rows.mask)[: self.pop_size])

"""Any algorithm, made fit for noise: it sees estimates of the designs' means, and some of its slots go to repeats."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxmoea.algorithms.adaptive.forecast import STRAIGHT
from jaxmoea.algorithms.resampling import replicates, smoothing
from jaxmoea.algorithms.resampling.allocation import allocate
from jaxmoea.algorithms.resampling.luck import Luck, common_part, no_luck
from jaxmoea.algorithms.resampling.panel import Panel
from jaxmoea.algorithms.resampling.replicates import Replicates, outputs, places_at, places_of
from jaxmoea.algorithms.strategy.algorithm import FrontES
from jaxmoea.base import checks
from jaxmoea.base.pytree import frozen
from jaxmoea.core.algorithm import Algorithm, shares_seeds
from jaxmoea.core.jacobians import Jacobians
from jaxmoea.core.population import Estimates, Population, map_populations
from jaxmoea.core.rows import TRUTH
from jaxmoea.core.wrapper import Wrapper
from jaxmoea.kernels import random
from jaxmoea.kernels.lanes import when
from jaxmoea.kernels.ordering import indices, pick
from jaxmoea.variables.space import Space

_UNMODELLED = 1.15
"""The model's errors leave out those of its own settings. So much wider, two of them cover nine values in ten."""
_STALE_SHARE, _LONGEST_WAIT, _N_STEPS = 16, 256, 2
"""The models are fitted again once the evaluations have grown by a 16th, or by 256. Their settings take two steps."""


class ResamplingState(NamedTuple):
    host: Any
    space: Space
    pool: Replicates
    smoother: smoothing.Smoother
    luck: Luck
    seen: jax.Array  # Rows, padding included, so that all seeds of a sweep fit at the same time.
    fitted: jax.Array  # `seen` at the last fit.
    share: jax.Array  # That of repeats, in the last `ask`.
    owed: jax.Array  # The repeats that are left over.
    is_repeat: jax.Array  # By slot, in the last `ask`.


def _estimates(state: ResamplingState, is_final: bool = False) -> Estimates:
    luck, (mean, variance, _) = state.luck, replicates.posterior(state.pool)
    error = _UNMODELLED * jnp.sqrt(variance + luck.variance[None])
    return replicates.estimated(state.pool, mean + luck.level[None], error, state.space, is_final)


def _with_values(rows: Population, known: Population, places: jax.Array) -> Population:
    """Return the rows, or those of their columns that they have, with the values at their places among the known."""
    found = rows.mask & (places < known.size)

    def looked_up(name: str) -> jax.Array:
        old, new = getattr(rows, name), pick(getattr(known, name), places)
        return jnp.where(jnp.expand_dims(found, range(1, old.ndim)), new, old) if old.shape == new.shape else old

    return rows._replace(**{name: looked_up(name) for name in ("u", "f", "g", "h", "violation")})


def _revised(state: ResamplingState) -> ResamplingState:
    """Return the state with the latest estimates in every `Population` that the host holds."""
    known = _estimates(state).rows

    def revise(rows: Population) -> Population:
        has_designs = rows.u.shape[1:] == known.u.shape[1:]
        return _with_values(rows, known, places_at(state.pool, rows.u)) if has_designs else rows

    return state._replace(host=map_populations(revise, state.host))


def _pooled(state: ResamplingState, rows: Population, is_shared: bool = False) -> tuple[ResamplingState, Population]:
    """Return the state with the rows in its pool, and the rows as the host is to see them."""
    pool, luck, most = state.pool, state.luck, state.pool.rows.size // 2
    if rows.size > most:  # The best come first, and are to stay.
        pieces = jax.tree.map(lambda v: v.reshape(-(-rows.size // most), most, *v.shape[1:]), _padded(rows, most))
        state = lax.scan(lambda state, piece: (_pooled(state, piece)[0], None), state, pieces, reverse=True)[0]
    else:
        y, prior = outputs(rows) - luck.level[None], smoothing.expected(state.smoother, rows.u)
        if is_shared:
            places, before = places_of(pool, rows.x), replicates.posterior(pool)
            is_known = (places < pool.rows.size)[:, None]
            mean = jnp.where(is_known, pick(before.mean, places), prior.mean)
            doubt = jnp.where(is_known, pick(before.variance, places), 1 / prior.precision)
            counts = (replicates.first_copies(rows) == indices(rows.size))[:, None] & (prior.noise > 0)
            counts &= ~replicates.is_exact(pool)[None]
            counts &= (y - mean) ** 2 < 1e4 * (doubt + prior.noise + luck.spread[None])  # It is no penalty.
            luck, common = common_part(luck, y - mean, jnp.where(counts, 1 / (doubt + prior.noise), 0))
            y -= common
        pool = replicates.pooled(pool, rows, y, prior, state.seen)
        state = state._replace(pool=pool, luck=luck, seen=state.seen + rows.size)
    return state, _with_values(rows, _estimates(state).rows, places_of(state.pool, rows.x))


def _with_learnt(state: ResamplingState, smoother: Any, prior: Any, used: Any, fitted: Any) -> ResamplingState:
    return state._replace(pool=state.pool._replace(prior=prior, used=used), smoother=smoother, fitted=fitted)


def _padded(rows: Population, multiple: int) -> Population:
    return rows.join(rows.padding(-rows.size % multiple))


@frozen
class Resampling(Wrapper):
    """The algorithm that `with_resampling` returns."""

    n_remembered: int = 2048

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.count("n_remembered", self.n_remembered, 16)

    def makes_discrete_moves(self) -> bool:
        return True

    def allows_copies(self) -> bool:
        return False

    def is_exhausted(self, state: ResamplingState) -> bool:
        return False

    def resamples(self) -> bool:
        return True

    def uses_sources(self) -> bool:
        return self.host.uses_sources()

    def sources_asked(self, state: ResamplingState) -> Any:
        return jnp.where(state.is_repeat, TRUTH, super().sources_asked(state))

    def init(self, key: jax.Array, population: Population, space: Space) -> ResamplingState:
        pool = replicates.no_replicates(population, max(self.n_remembered, 4 * self.pop_size))
        counts = jnp.int32(0), jnp.int32(0), jnp.array(0.1, population.f.dtype), jnp.array(0, population.f.dtype)
        state = ResamplingState(
            None, space, pool, smoothing.no_smoother(pool), no_luck(pool.mean[0]), *counts, pool.counts
        )
        state, rows = _pooled(state, population)
        host = self.host.init(key, rows, space)
        slots = jax.eval_shape(lambda: self.host.ask(key, host, state.owed)[1])
        return state._replace(host=host, is_repeat=jnp.zeros(len(slots), bool))

    def _learnt(self, key: jax.Array, state: ResamplingState) -> tuple[Any, ...]:
        """Return the arguments of `_with_learnt` after a fit. It takes more steps if most of the rows are new to it."""
        members, pool = self.population(state), state.pool
        n_steps = jnp.where(state.seen > 2 * state.fitted, 5 * _N_STEPS, _N_STEPS)
        smoother, prior = smoothing.smoothed(key, pool, members, state.smoother.models.theta, n_steps)
        return smoother, prior, pool.used.at[places_at(pool, members.u)].set(state.seen, mode="drop"), state.seen

    def _with_repeats(self, key: jax.Array, state: ResamplingState, progress: jax.Array, u: Any, mask: Any) -> Any:
        """Return what `ask` does, with members in some of the host's slots."""
        members = self.population(state)
        share, worth = allocate(state.pool, members, state.smoother.width / STRAIGHT, progress)
        share = jnp.where(super().is_exhausted(state) & (share > 0), 1, share)
        n_slots, draws = len(mask), random.uniform(key, (2,))
        is_mixed = any(state.space.costs)
        owed = state.owed + share * (jnp.sum(super().sources_asked(state) == TRUTH) if is_mixed else n_slots)
        n_repeats = jnp.minimum(jnp.floor(owed), n_slots)
        turn = (indices(n_slots) + random.to_index(draws[0], n_slots)) % n_slots
        is_repeat = turn < n_repeats
        chosen = random.to_choice(jnp.minimum((turn + draws[1]) / jnp.maximum(n_repeats, 1), 1), worth)
        u = jnp.where(is_repeat[:, None, None], pick(members.u, chosen)[:, None], u)
        return u, mask | is_repeat, state._replace(share=share, owed=owed - n_repeats, is_repeat=is_repeat)

    def ask(
        self, key: jax.Array, state: ResamplingState, progress: jax.Array, n_candidates: int = 1
    ) -> tuple[jax.Array, jax.Array, ResamplingState]:
        key_fit, key_host, key_repeats = random.split(key, 3)
        due = state.seen - state.fitted >= jnp.minimum(state.seen // _STALE_SHARE + 1, _LONGEST_WAIT)
        learnt = state.smoother, state.pool.prior, state.pool.used, state.fitted
        state = _revised(_with_learnt(state, *when(due, lambda _: self._learnt(key_fit, state), learnt)))
        u, mask, state = self.ask_designs(key_host, state, progress, state.space, n_candidates)
        return self._with_repeats(key_repeats, state, progress, u, mask)

    def tell(self, key: jax.Array, state: ResamplingState, evaluated: Population) -> ResamplingState:
        state, rows = _pooled(state, evaluated, state.space.seeded and shares_seeds(self, evaluated.size))
        return super().tell(key, _revised(state), rows.only(~state.is_repeat))

    def inject(self, key: jax.Array, state: ResamplingState, evaluated: Population) -> ResamplingState:
        is_new = places_of(state.pool, evaluated.x) == state.pool.rows.size
        is_new &= (replicates.first_copies(evaluated) == indices(evaluated.size)) | ~evaluated.valid
        state, rows = _pooled(state, evaluated)
        return super().inject(key, _revised(state), rows.only(is_new))

    def wants_jacobians(self, state: ResamplingState) -> Any:
        return super().wants_jacobians(state) & (state.owed < len(state.is_repeat)) & (state.share < 1)

    def tell_jacobians(self, state: ResamplingState, rows: Population, jacobians: Jacobians) -> ResamplingState:
        owed = state.owed + state.share * jnp.sum(rows.mask, dtype=state.owed.dtype)
        return super().tell_jacobians(state._replace(owed=owed), rows, jacobians)

    def estimates(self, key: jax.Array, state: ResamplingState) -> Estimates:
        state = _with_learnt(state, *self._learnt(key, state))
        return _estimates(state, is_final=True)


def with_resampling(algorithm: Algorithm, *, n_remembered: int = 2048) -> Algorithm:
    """Return `algorithm`, made fit for noise. It needs no number of repeats, and no size of the noise.

    The host sees estimates of the designs' means. Each joins a design's own evaluations with what a model of all
    others expects of it, so a lucky draw does not make a member. Members are evaluated again as far as the model cannot
    stand in for that. The result holds the estimates, with `f_error` and `n_repeats`.

    `FrontES` averages by itself. It gets no model, and the last eighth of the budget measures its front.

    Args:
        algorithm: Any algorithm or wrapper.
        n_remembered: The most designs whose evaluations are kept and modelled; at least four times the members. Each
            step copies them, so give fewer with thousands of variables.
    """
    return Panel(algorithm) if isinstance(algorithm, FrontES) else Resampling(algorithm, n_remembered)

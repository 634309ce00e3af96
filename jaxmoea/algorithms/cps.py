"""CPS: Zhang, Zhou, Tang and Zhang, "Preselection via classification"."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxmoea.algorithms.preselection import Preselection
from jaxmoea.base import checks, random
from jaxmoea.base.lanes import any_lane, select
from jaxmoea.base.pytree import frozen
from jaxmoea.core.algorithm import Algorithm
from jaxmoea.core.buffer import Buffer, collect, empty_buffer
from jaxmoea.core.population import Population, without_columns
from jaxmoea.models.neighbors import Index, index_points, vote
from jaxmoea.pareto.ordering import indices, kept_first
from jaxmoea.pareto.survival import leading, survive, survive_ranked
from jaxmoea.variables.space import Space

_LEAST_BATCH = 140


class Archives(NamedTuple):
    """The paper's P+ and P-, and both as the classifier reads them."""

    good: Population
    bad: Population
    classifier: Index


class CPSState(NamedTuple):
    host: Any
    space: Space
    archives: Archives
    buffer: Buffer


@frozen
class CPS(Preselection):
    """The algorithm that `with_cps` returns."""

    host: Algorithm
    n_candidates: int = 3
    n_neighbors: int = 3
    archive_size: int | None = None
    interval: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.count("n_neighbors", self.n_neighbors)
        checks.optional_counts(self, "archive_size", "interval")

    def init(self, key: jax.Array, population: Population, space: Space) -> CPSState:
        rows = _training_rows(population)
        archives = update_archives(rows.padding(0), rows.padding(0), rows, self.archive_size or 5 * self.pop_size)
        buffer = empty_buffer(rows, self.interval or self.pop_size)
        return CPSState(self.host.init(key, population, space), space, archives, buffer)

    def _pick(self, key: jax.Array, state: CPSState, u: jax.Array) -> jax.Array:
        """One candidate needs no vote. If no other is good, it is as fit a choice as there is, whatever its class."""
        draws = random.uniform(key, (2, *u.shape[:2]))
        spare = random.to_index(draws[0], self.n_candidates)
        if self.n_candidates == 1:
            return spare
        index = indices(self.n_candidates - 1)[None, None]
        good = self._look_good(state, jnp.where((index < spare[..., None])[..., None], u[:, :, :-1], u[:, :, 1:]))
        chosen = random.to_choice(draws[1], good)
        return jnp.where(good.any(axis=-1), chosen + (chosen >= spare), spare)

    def _look_good(self, state: CPSState, u: jax.Array) -> jax.Array:
        return vote(state.archives.classifier, u.reshape(-1, u.shape[-1]), self.n_neighbors).reshape(u.shape[:-1]) >= 0

    def _learn(self, state: CPSState, evaluated: Population) -> CPSState:
        def merge(archives: Archives, rows: Population) -> Archives:
            return update_archives(archives.good, archives.bad, rows, archives.good.size)

        buffer, archives = collect(state.buffer, _training_rows(evaluated), merge, state.archives)
        return state._replace(archives=archives, buffer=buffer)


def _training_rows(population: Population) -> Population:
    """Drop failed rows, and the columns that the classifier has no use for."""
    return without_columns(population.only(population.valid), "x", "g", "h", "seed")


def _cut(rows: Population, size: int, one_front: bool) -> Population:
    if rows.size <= size:
        return rows.join(rows.padding(size - rows.size))
    return survive_ranked(rows, size, jnp.where(rows.feasible, 0, rows.size))[0] if one_front else survive(rows, size)


def _with_bad(bad: Population, rows: Population, size: int) -> Population:
    """Most of `rows` are padding, and ranking is quadratic. So they join in batches, of which one is usually enough."""
    batch = max(_LEAST_BATCH, size // 4)
    if rows.size <= batch or bad.size < size:
        return _cut(bad.join(rows), size, one_front=False)
    queue, count = jnp.pad(kept_first(rows.mask), (0, batch)), jnp.sum(rows.mask, dtype=jnp.int32)

    def add(carry: tuple[jax.Array, Population]) -> tuple[jax.Array, Population]:
        done, bad = carry
        new = rows.take(lax.dynamic_slice_in_dim(queue, done, batch)).only(done + indices(batch) < count)
        return done + batch, select(done < count, survive(bad.join(new), size), bad)

    return lax.while_loop(lambda carry: any_lane(carry[0] < count), add, (jnp.int32(0), bad))[1]


def update_archives(good: Population, bad: Population, new: Population, size: int) -> Archives:
    """Return the archives after a batch. Good points beyond the size limit are dropped, not moved."""
    contenders = good.join(new)
    best = leading(contenders, settled=good.size)
    good = _cut(contenders.only(best), size, one_front=True)
    bad = _with_bad(bad, contenders.only(~best), size)
    both = good.join(bad)
    return Archives(good, bad, index_points(both.u, jnp.arange(both.size) < good.size, both.mask))


def with_cps(
    algorithm: Algorithm,
    n_candidates: int = 3,
    n_neighbors: int = 3,
    *,
    archive_size: int | None = None,
    interval: int | None = None,
) -> Algorithm:
    """Return `algorithm` with classification-based preselection.

    For each offspring the host makes several candidates. A nearest-neighbour vote in the unit cube says which look like
    the non-dominated points seen so far, and one of those is evaluated. The others cost no evaluation.

    Args:
        algorithm: Any algorithm or wrapper.
        n_candidates: Candidates per offspring.
        n_neighbors: Points that vote.
        archive_size: The most good points, and the most bad points, that are kept; `5 * pop_size` by default.
        interval: Offspring between updates of the archives; `pop_size` by default (our choice). 1 is the paper's
            literal reading for child-by-child hosts, and is far slower.
    """
    return CPS(algorithm, n_candidates, n_neighbors, archive_size, interval)

"""CPS: Zhang, Zhou, Tang and Zhang, "Preselection via classification"."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxmoea.algorithms.preselection import Preselection
from jaxmoea.base import checks
from jaxmoea.base.pytree import frozen
from jaxmoea.core.algorithm import Algorithm
from jaxmoea.core.buffer import Buffer, collect, empty_buffer
from jaxmoea.core.population import Population, lean
from jaxmoea.kernels import random
from jaxmoea.kernels.lanes import lane_by_lane, select, take_rows
from jaxmoea.kernels.loops import in_batches
from jaxmoea.kernels.ordering import first, indices
from jaxmoea.models.neighbors import Index, index_points, vote
from jaxmoea.pareto.survival import leading, survive, survive_ranked
from jaxmoea.variables.space import Space

_LEAST_BATCH = 140
_VOTE_BATCH = 32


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
        """Set a random one aside, and try the others from a random start. If none looks good, that one is taken."""
        n, groups = self.n_candidates, u.reshape(-1, *u.shape[2:])
        if n == 1:
            return jnp.zeros(u.shape[:2], jnp.int32)
        draws = random.uniform(key, (2, len(groups), 1))
        last, others = random.to_index(draws[0], n), (random.to_index(draws[1], n - 1) + indices(n - 1)[None]) % (n - 1)
        in_turn = jnp.hstack([others + (others >= last), last])
        turn = _first_good(state.archives.classifier, groups, in_turn[:, :-1], self.n_neighbors)
        return jnp.take_along_axis(in_turn, turn[:, None], axis=1).reshape(u.shape[:2])

    def _learn(self, state: CPSState, evaluated: Population) -> CPSState:
        def merge(archives: Archives, rows: Population) -> Archives:
            return update_archives(archives.good, archives.bad, rows, archives.good.size)

        buffer, archives = collect(state.buffer, _training_rows(evaluated), merge, state.archives)
        return state._replace(archives=archives, buffer=buffer)


def _n_bad(classifier: Index, groups: jax.Array, some: jax.Array, in_turn: jax.Array, k: int) -> jax.Array:
    """Return, for some groups, how many of the candidates `in_turn` look bad before one looks good."""
    queries = take_rows(groups.reshape(-1, groups.shape[2]), (groups.shape[1] * some[:, None] + in_turn).reshape(-1))
    return first(vote(classifier, queries, k).reshape(in_turn.shape) >= 0)


def _first_good(classifier: Index, groups: jax.Array, in_turn: jax.Array, k: int) -> jax.Array:
    """Return `_n_bad` of all groups. The first candidate usually looks good, and then the others need no vote."""
    if len(groups) <= _VOTE_BATCH or in_turn.shape[1] == 1:
        return _n_bad(classifier, groups, indices(len(groups)), in_turn, k)

    def sparing(classifier: Index, groups: jax.Array, in_turn: jax.Array) -> jax.Array:
        def go_on(counts: jax.Array, some: jax.Array, real: jax.Array) -> jax.Array:
            return counts.at[some].add(jnp.where(real, _n_bad(classifier, groups, some, in_turn[some, 1:], k), 0))

        counts = _n_bad(classifier, groups, indices(len(groups)), in_turn[:, :1], k)
        return in_batches(go_on, counts, counts > 0, _VOTE_BATCH)

    return lane_by_lane(sparing, classifier, groups, in_turn)


def _training_rows(population: Population) -> Population:
    """Drop failed rows, and the columns that the classifier has no use for."""
    return lean(population.only(population.valid), "u")


def _cut(rows: Population, size: int, one_front: bool) -> Population:
    if rows.size <= size:
        return rows.join(rows.padding(size - rows.size))
    return survive_ranked(rows, size, jnp.where(rows.feasible, 0, rows.size))[0] if one_front else survive(rows, size)


def _with_bad(bad: Population, rows: Population, size: int) -> Population:
    """Most of `rows` are padding, and ranking is quadratic. So they join in batches, of which one is usually enough."""
    batch = max(_LEAST_BATCH, size // 4)
    if rows.size <= batch or bad.size < size:
        return _cut(bad.join(rows), size, one_front=False)

    def add(bad: Population, some: jax.Array, real: jax.Array) -> Population:
        return select(real.any(), survive(bad.join(rows.take(some).only(real)), size), bad)

    return in_batches(add, bad, rows.mask, batch)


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

"""Preselection by predicted objectives and constraints."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxmoea.algorithms.preselection import Preselection
from jaxmoea.base import checks
from jaxmoea.base.lanes import materialize, when
from jaxmoea.base.pytree import frozen
from jaxmoea.core.algorithm import Algorithm
from jaxmoea.core.buffer import ring_put
from jaxmoea.core.population import Population
from jaxmoea.models.spline import Spline, fit_spline, predict
from jaxmoea.pareto.distances import extent, first_positive, frame, in_frame, penalty_level
from jaxmoea.pareto.exclusive import Points, exclusive_sizes
from jaxmoea.pareto.ordering import argmin, indices
from jaxmoea.pareto.survival import leading
from jaxmoea.variables.space import Space

_STALE_SHARE, _LONGEST_WAIT = 20, 500
"""The model is fitted again once the evaluations have grown by a 20th, or by 500."""
_STRAIGHT = 3.0
"""Values are modelled as they are up to this many typical sizes, and by their logarithm beyond."""


class Model(NamedTuple):
    """A spline of arcsinh((value - center) / width), for the objectives, then `g`, then `h`."""

    spline: Spline
    center: jax.Array
    width: jax.Array


class SurrogateState(NamedTuple):
    host: Any
    space: Space
    latest: Population  # A ring.
    cursor: jax.Array
    model: Model
    seen: jax.Array  # Rows, padding included, so that all seeds of a sweep fit at the same time.
    waited: jax.Array  # Those since the last fit.


@frozen
class Surrogate(Preselection):
    """The algorithm that `with_surrogate` returns."""

    host: Algorithm
    n_candidates: int = 10
    n_modelled: int = 256

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.count("n_modelled", self.n_modelled, 8, 4096)

    def init(self, key: jax.Array, population: Population, space: Space) -> SurrogateState:
        host, rows = self.host.init(key, population, space), _lean(population)
        members = self._members(host)
        latest, cursor = ring_put(rows.padding(self.n_modelled - members.size), jnp.int32(0), rows, rows.mask)
        model = jax.tree.map(jnp.zeros_like, jax.eval_shape(_fit, members, latest))
        return SurrogateState(host, space, latest, cursor, model, jnp.int32(rows.size), jnp.int32(rows.size))

    def _members(self, host: Any) -> Population:
        """Return the host's members; an even sample if they would fill more than half of the model."""
        members = _lean(self.host.population(host))
        return members.take(slice(None, None, -(-members.size // (self.n_modelled // 2))))

    def _learn(self, state: SurrogateState, evaluated: Population) -> SurrogateState:
        latest, cursor = ring_put(state.latest, state.cursor, _lean(evaluated), evaluated.mask)
        seen = jnp.minimum(state.seen + evaluated.size, _STALE_SHARE * _LONGEST_WAIT)
        return state._replace(latest=latest, cursor=cursor, seen=seen, waited=state.waited + evaluated.size)

    def ask(
        self, key: jax.Array, state: SurrogateState, progress: jax.Array, n_candidates: int = 1
    ) -> tuple[jax.Array, jax.Array, SurrogateState]:
        due = state.waited * _STALE_SHARE >= state.seen
        model = when(due, lambda _: _fit(self._members(state.host), state.latest), state.model)
        return super().ask(key, state._replace(model=model, waited=state.waited * ~due), progress, n_candidates)

    def _pick(self, key: jax.Array, state: SurrogateState, u: jax.Array) -> jax.Array:
        members, flat = self.population(state), u.reshape(-1, u.shape[-1])
        fault, cost = materialize(_judge, state.model, members, flat)
        known = _fingerprints(members)[:, None], _fingerprints(state.latest)[:, None]
        repeats = (jnp.concatenate(known) == materialize(_hashes, flat)[None]).any(axis=0)
        fault, cost = jnp.where(repeats, 3, fault).reshape(u.shape[:-1]), cost.reshape(u.shape[:-1])
        return argmin(cost, fault == jnp.min(fault, axis=-1, keepdims=True))


def _lean(rows: Population) -> Population:
    """Drop the columns that the model has no use for."""
    return rows._replace(x=rows.x[:, :0], seed=rows.seed[:, :0])


def _hashes(u: jax.Array) -> jax.Array:
    """Return an even number for each row: the same for equal rows, and almost never for others."""
    words = lax.bitcast_convert_type(u.astype(jnp.float32), jnp.uint32)
    salts = np.random.default_rng(0).integers(2**32, size=(1, u.shape[1]), dtype=np.uint32) | np.uint32(1)
    return 2 * jnp.sum((words ^ (words >> 15)) * salts, axis=1, dtype=jnp.uint32)


def _fingerprints(rows: Population) -> jax.Array:
    return materialize(lambda: jnp.where(rows.mask, _hashes(rows.u), 1))


def _median(values: jax.Array, keep: jax.Array) -> jax.Array:
    ordered = jnp.sort(jnp.where(keep[:, None], values, jnp.inf), axis=0)
    return jnp.where(keep.any(), ordered[jnp.sum(keep) // 2], 0)


@jax.jit
def _fit(members: Population, latest: Population) -> Model:
    rows, n_obj = members.join(latest), members.f.shape[1]
    prints, values = _fingerprints(rows), jnp.concatenate([rows.f, rows.g, rows.h], axis=1)
    keep = rows.mask & ~jnp.tril(prints[:, None] == prints[None], -1).any(axis=1)
    has_values = rows.valid & (rows.f < penalty_level(rows.f, rows.valid)[None]).all(axis=1)
    ideal, span = extent(members.f, leading(members))
    center = jnp.zeros(values.shape[1], values.dtype).at[:n_obj].set(ideal)
    typical = _median(jnp.abs(values[: members.size] - center[None]), has_values[: members.size]).at[:n_obj].max(span)
    limits = _median(jnp.abs(values[:, n_obj:]), keep & has_values)
    width = _STRAIGHT * first_positive(typical.at[n_obj:].set(limits), extent(values, has_values)[1])
    y = jnp.arcsinh(in_frame(values, has_values, center, width))
    return Model(fit_spline(rows.u, keep, y, has_values), center, width)


def _judge(model: Model, members: Population, u: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Return what each design is expected to be (0 feasible, 1 infeasible, 2 a failure), and a cost among its like."""
    predicted = predict(model.spline, u)
    values = model.center[:, None] + model.width[:, None] * jnp.sinh(jnp.clip(predicted[:-1], -20, 20))
    n_obj, front = members.f.shape[1], leading(members)
    f, g, h = jnp.split(values, [n_obj, n_obj + members.g.shape[1]])
    tolerance = jnp.max(jnp.where(members.feasible[:, None], jnp.abs(members.h), 0), initial=0)
    violation = jnp.sum(jnp.maximum(g, 0), axis=0) + jnp.sum(jnp.maximum(jnp.abs(h) - tolerance, 0), axis=0)
    origin, unit = frame(members, front, True)
    candidates = Points(list((f - origin[:, None]) / unit[:, None]), jnp.ones(len(u), bool), jnp.full(len(u), -1))
    others = Points(list(in_frame(members.f, front, origin, unit).T), front & members.feasible, indices(members.size))
    gain = exclusive_sizes(candidates, others)
    fault = jnp.where(predicted[-1] < 0, 2, violation > 0)
    return fault, jnp.nan_to_num(jnp.where(fault == 2, -predicted[-1], jnp.where(fault == 1, violation, -gain)))


def with_surrogate(algorithm: Algorithm, n_candidates: int = 10, *, n_modelled: int = 256) -> Algorithm:
    """Return `algorithm` with preselection by a regression model.

    For each offspring the host makes several candidates. A spline predicts their objectives and constraints, and
    whether they will fail, and the one that promises the front the most is evaluated. The others cost no evaluation.

    Args:
        algorithm: Any algorithm or wrapper.
        n_candidates: Candidates per offspring. More give a better front early on, for more computing.
        n_modelled: The most points that the spline is fitted to: the host's members, and the latest evaluations. A
            fit's time grows with its cube, and not with the budget.
    """
    return Surrogate(algorithm, n_candidates, n_modelled)

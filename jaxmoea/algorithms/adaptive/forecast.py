"""What a spline through the evaluated points expects of a design, and whether that design is one of them."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxmoea.core.limits import missed, violation_of
from jaxmoea.core.population import Population
from jaxmoea.kernels.hashing import fingerprints
from jaxmoea.kernels.lanes import materialize
from jaxmoea.kernels.ordering import indices
from jaxmoea.models.spline import Spline, fit_spline, predict
from jaxmoea.pareto.distances import extent, first_positive, frame, in_frame
from jaxmoea.pareto.exclusive import Points, exclusive_sizes
from jaxmoea.pareto.penalties import penalty_level
from jaxmoea.pareto.survival import leading
from jaxmoea.variables.space import Space

STRAIGHT = 3.0
"""Values are modelled as they are up to this many typical sizes, and by their logarithm beyond."""


class Forecast(NamedTuple):
    """A spline of arcsinh((value - center) / width), for the objectives, then `g`, then `h`."""

    spline: Spline
    center: jax.Array
    width: jax.Array


def _fingerprints(rows: Population) -> jax.Array:
    """Return an odd number for each real row, and 0 for padding."""
    return materialize(lambda: jnp.where(rows.mask, fingerprints(rows.u) | 1, 0))


def is_among(u: jax.Array, *known: Population) -> jax.Array:
    """Return which designs are real rows of any of `known`."""
    prints = jnp.concatenate([_fingerprints(rows) for rows in known])
    return (prints[:, None] == materialize(fingerprints, u)[None] | 1).any(axis=0)


def _median(values: jax.Array, keep: jax.Array) -> jax.Array:
    ordered = jnp.sort(jnp.where(keep[:, None], values, jnp.inf), axis=0)
    return jnp.where(keep.any(), ordered[jnp.sum(keep) // 2], 0)


def straight_range(
    members: Population, own: jax.Array, has_own: jax.Array, values: jax.Array, keep: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """Return the centre and width within which outputs are modelled as they are. `own` are those of the members."""
    n_obj, (ideal, span) = members.f.shape[1], extent(members.f, leading(members))
    center = jnp.zeros(values.shape[1], values.dtype).at[:n_obj].set(ideal)
    typical = _median(jnp.abs(own - center[None]), has_own).at[:n_obj].max(span)
    limits = _median(jnp.abs(values[:, n_obj:]), keep)
    return center, STRAIGHT * first_positive(typical.at[n_obj:].set(limits), extent(values, keep)[1])


@jax.jit
def fit_forecast(members: Population, latest: Population) -> Forecast:
    """Fit to both sets of rows. A huge penalty counts as a failure."""
    rows, size = members.join(latest), members.size
    prints, values = _fingerprints(rows), jnp.concatenate([rows.f, rows.g, rows.h], axis=1)
    keep = rows.mask & ~jnp.tril(prints[:, None] == prints[None], -1).any(axis=1)
    has_values = rows.valid & (rows.f < penalty_level(rows.f, rows.valid)[None]).all(axis=1)
    center, width = straight_range(members, values[:size], has_values[:size], values, keep & has_values)
    y = jnp.arcsinh(in_frame(values, has_values, center, width))
    return Forecast(fit_spline(rows.u, keep, y, has_values), center, width)


def _allowed(space: Space, *known: Population) -> jax.Array:
    """Return the violation of `g` that passes. It is 0, unless rows that break a constraint count as feasible."""
    excess = jnp.concatenate([violation_of(rows.g, space.n_thresholds) for rows in known])
    passes, is_valid = (jnp.concatenate([getattr(rows, name) for rows in known]) for name in ("feasible", "valid"))
    return jnp.where((passes & (excess > 0)).any(), jnp.min(jnp.where(is_valid & ~passes, excess, jnp.inf)), 0)


def judge(
    model: Forecast, members: Population, latest: Population, u: jax.Array, space: Space
) -> tuple[jax.Array, jax.Array]:
    """Return what each design is expected to be (0 feasible, 1 infeasible, 2 a failure), and a cost among its like."""
    predicted = predict(model.spline, u)
    values = model.center[:, None] + model.width[:, None] * jnp.sinh(jnp.clip(predicted[:-1], -20, 20))
    n_obj, front = members.f.shape[1], leading(members)
    f, g, h = jnp.split(values, [n_obj, n_obj + members.g.shape[1]])
    tolerance = jnp.max(jnp.where(members.feasible[:, None], jnp.abs(members.h), 0), initial=0)
    violation = violation_of(g.T, space.n_thresholds, missed(jnp.abs(h.T) - tolerance))
    origin, unit = frame(members, front, True)
    candidates = Points(list((f - origin[:, None]) / unit[:, None]), jnp.ones(len(u), bool), jnp.full(len(u), -1))
    others = Points(list(in_frame(members.f, front, origin, unit).T), front & members.feasible, indices(members.size))
    gain = exclusive_sizes(candidates, others, rough=True)
    fault = jnp.where(predicted[-1] < 0, 2, violation > _allowed(space, members, latest))
    return fault, jnp.nan_to_num(jnp.where(fault == 2, -predicted[-1], jnp.where(fault == 1, violation, -gain)))

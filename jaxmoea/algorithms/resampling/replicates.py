"""The evaluations of each design, pooled, and what they say of its mean together with what was expected of it.

The outputs are the objectives, the inequality constraints, and the equalities.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxmoea.core.limits import LEAST_VIOLATION, missed, ranked
from jaxmoea.core.population import VARIANCE, Estimates, Population
from jaxmoea.kernels.hashing import exact_fingerprints
from jaxmoea.kernels.lanes import materialize
from jaxmoea.kernels.ordering import first, indices, pick
from jaxmoea.variables.space import Space

CONFIDENCE = 1.645
"""A constraint is met if its estimate is so many standard errors below 0, which is a chance of 95%."""
_LEAST_VARIANCE = 1e-150
_TAIL = 6.0
"""A design's own scatter counts against the noise that was expected of it, as if that came from so many evaluations.
So the noise is Student's t with these degrees of freedom, and an outlier loses weight."""


class Prior(NamedTuple):
    """What all other designs say of each, `(designs, outputs)`."""

    mean: jax.Array
    precision: jax.Array  # 0 where they say nothing.
    noise: jax.Array  # The variance of one evaluation.


class Replicates(NamedTuple):
    """Distinct designs. When there is no room, the one that has gone unused the longest makes way."""

    rows: Population  # Each one's first evaluation that succeeded. Any `VARIANCE` that it carries is that of `mean`.
    x_prints: jax.Array
    u_prints: jax.Array
    counts: jax.Array
    mean: jax.Array
    squares: jax.Array  # The sum of the squared differences from the mean.
    prior: Prior
    used: jax.Array  # When it was last evaluated, or a member.


def outputs(rows: Population) -> jax.Array:
    """Return `(rows, outputs)`."""
    return jnp.concatenate([rows.f, rows.g, rows.h], axis=1)


def known_variance(rows: Population) -> jax.Array | None:
    """Return `(rows, outputs)`, with NaN where the user has given none; or None, if no user can."""
    return (rows.carried or {}).get(VARIANCE)


def no_replicates(like: Population, size: int) -> Replicates:
    """Return room for so many designs."""
    rows, whole = like.padding(size), jnp.zeros(size, jnp.int32)
    zeros = outputs(rows)
    prints = whole.astype(jnp.uint32)
    return Replicates(rows, prints, prints, whole, zeros, zeros, Prior(zeros, zeros, zeros), whole - 1)


def _found(known: jax.Array, prints: jax.Array, real: jax.Array, wanted: jax.Array) -> jax.Array:
    place = first((materialize(exact_fingerprints, wanted)[:, None] == prints[None]) & real[None])
    return jnp.where((pick(known, place) == wanted).all(axis=1), place, len(known))


def places_of(pool: Replicates, x: jax.Array) -> jax.Array:
    """Return the place of each design, or the pool's size if it has none."""
    return _found(pool.rows.x, pool.x_prints, pool.rows.mask, x)


def places_at(pool: Replicates, u: jax.Array) -> jax.Array:
    """Return `places_of` for the points of the cube at which the designs first came."""
    return _found(pool.rows.u, pool.u_prints, pool.rows.mask, u)


def first_copies(rows: Population) -> jax.Array:
    """Return, for each row, the first row with its design that succeeded; the number of rows if none did."""
    return _found(rows.x, exact_fingerprints(rows.x), rows.valid, rows.x)


def pooled(pool: Replicates, rows: Population, y: jax.Array, prior: Prior, now: jax.Array) -> Replicates:
    """Return the pool after rows with the outputs `y`. New designs get their `prior`. Failures are left out.

    Where all evaluations of a design have known errors, each counts by its precision.
    """
    size, places, copies = pool.rows.size, places_of(pool, rows.x), first_copies(rows)
    leads = rows.valid & (copies == indices(rows.size))
    is_new = leads & (places == size)
    used = pool.used.at[jnp.where(leads, places, size)].set(now, mode="drop")
    free = pick(lax.top_k(-used, rows.size)[1], jnp.cumsum(is_new, dtype=jnp.int32) - is_new)

    together = ((copies[None] == indices(rows.size)[:, None]) & rows.valid[None])[:, :, None]
    n_new = jnp.maximum(jnp.sum(together, axis=1, dtype=y.dtype), 1)
    mean = y + jnp.sum(jnp.where(together, y[None] - y[:, None], 0), axis=1) / n_new  # Exact, if all are equal.
    if (variance := known_variance(rows)) is not None:
        weights = jnp.where(together, 1 / jnp.maximum(variance, _LEAST_VARIANCE)[None], 0)
        variance = 1 / jnp.sum(weights, axis=1)
        weighted = y + variance * jnp.sum(jnp.where(together, weights * (y[None] - y[:, None]), 0), axis=1)
        mean = jnp.where(jnp.isfinite(variance), weighted, mean)
    squares = jnp.sum(jnp.where(together, y[None] - mean[:, None], 0) ** 2, axis=1)

    zeros = jnp.zeros(rows.size, jnp.int32)
    prints = exact_fingerprints(rows.x), exact_fingerprints(rows.u)
    blank = Replicates(rows, *prints, zeros, mean, jnp.zeros_like(y), prior, zeros + now)
    at = jnp.where(is_new, free, size)
    pool = jax.tree.map(lambda old, new: old.at[at].set(new, mode="drop"), pool._replace(used=used), blank)
    at = jnp.where(is_new, free, jnp.where(leads, places, size))
    n_old, change = pick(pool.counts, at)[:, None].astype(y.dtype), mean - pick(pool.mean, at)
    step = change * n_new / (n_old + n_new)
    if variance is not None:
        known = pool.rows.carried[VARIANCE]
        joint = jnp.where(n_old > 0, 1 / (1 / pick(known, at) + 1 / variance), variance)
        step = jnp.where(jnp.isnan(joint), step, change * joint / variance)
        carried = pool.rows.carried | {VARIANCE: known.at[at].set(joint, mode="drop")}
        pool = pool._replace(rows=pool.rows._replace(carried=carried))
    return pool._replace(
        counts=pool.counts.at[at].add(n_new[:, 0].astype(jnp.int32), mode="drop"),
        mean=pool.mean.at[at].set(pick(pool.mean, at) + step, mode="drop"),
        squares=pool.squares.at[at].set(pick(pool.squares, at) + squares + n_old * change * step, mode="drop"),
    )


def is_exact(pool: Replicates) -> jax.Array:
    """Return, for each output, whether no replicates have differed by more than rounding."""
    size = jnp.max(jnp.where(pool.counts[:, None] > 1, jnp.abs(pool.mean), 0), axis=0, keepdims=True)
    return (pool.squares <= pool.counts[:, None] * (16 * jnp.finfo(size.dtype).eps * size) ** 2).all(axis=0)


class Posterior(NamedTuple):
    """The estimate of each design's mean, `(designs, outputs)`."""

    mean: jax.Array
    variance: jax.Array
    noise: jax.Array  # The variance of one of its evaluations, in the light of their scatter.


def posterior(pool: Replicates) -> Posterior:
    """Return each design's own mean, drawn towards its prior. So a design that was picked for its luck loses that."""
    n, prior = jnp.maximum(pool.counts, 1)[:, None].astype(pool.mean.dtype), pool.prior

    def given(noise: jax.Array) -> Posterior:
        worth = noise * prior.precision  # The prior's, in evaluations.
        return Posterior(pool.mean + (prior.mean - pool.mean) * (worth / (n + worth)), noise / (n + worth), noise)

    usual = given(prior.noise)
    scatter = pool.squares + n * ((pool.mean - usual.mean) ** 2 + usual.variance)
    return given(with_known(pool, jnp.nan_to_num((_TAIL * prior.noise + scatter) / (_TAIL + n))))


def with_known(pool: Replicates, noise: jax.Array) -> jax.Array:
    """Return the variance of one evaluation of each design: as the user knows it, and else this `noise`."""
    if (known := known_variance(pool.rows)) is None:
        return noise
    return jnp.where(jnp.isnan(known), noise, known * jnp.maximum(pool.counts, 1)[:, None])


def estimated(pool: Replicates, mean: jax.Array, error: jax.Array, space: Space, is_final: bool) -> Estimates:
    """Return the designs with these outputs. For a search, each `g` is its upper bound. A result has no thresholds."""
    raw = pool.rows
    ends = [raw.f.shape[1], raw.f.shape[1] + raw.g.shape[1]]
    (f, g, h), (error, margin, h_margin) = (jnp.split(part, ends, axis=1) for part in (mean, error))
    g = jnp.where(jnp.isfinite(g), g, raw.g)
    n_true = g.shape[1] - space.n_thresholds
    bound = g + CONFIDENCE * margin * (indices(g.shape[1]) < n_true)[None]
    violation = missed(bound[:, :n_true])
    if space.equality_tol is not None:
        violation += missed(jnp.abs(h) + CONFIDENCE * h_margin - space.equality_tol).astype(violation.dtype)
    elif h.shape[1]:  # They have no noise.
        violation += jnp.maximum(raw.violation - (1 + 1e-5) * missed(raw.g[:, :n_true]) - LEAST_VIOLATION, 0)
    violation = violation if is_final else ranked(violation, bound[:, n_true:])
    rows = raw._replace(f=f, g=g[:, :n_true] if is_final else bound, h=h, violation=jnp.nan_to_num(violation))
    return Estimates(rows, error, pool.counts, raw)

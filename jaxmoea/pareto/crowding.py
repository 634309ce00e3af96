"""Crowding distance (Deb et al., 2002)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.typing import ArrayLike

from jaxmoea.base import checks
from jaxmoea.base.lanes import any_lane, take_rows
from jaxmoea.base.precision import in_own_precision
from jaxmoea.base.programs import program
from jaxmoea.pareto.ordering import argmin, indices, invert, pick, places


class _Neighbors(NamedTuple):
    """Along each objective, `(m, k)`: each row's place; and the values beside each place, in units of its front."""

    place: jax.Array
    below: jax.Array
    above: jax.Array


def _neighbors(f: jax.Array, level: jax.Array) -> _Neighbors:
    f = jnp.where((level < len(f))[:, None], lax.stop_gradient(f), 0)
    # Measured from a member, since a large offset would swamp the gaps once they are divided by the range.
    columns = (f / 2 - f[jnp.argmin(level), None] / 2).T
    place = jax.vmap(places, (None, 0))(level, columns)
    by_value = jax.vmap(invert)(place)
    value = jax.vmap(pick)(columns, by_value) / 2  # Halved, so that no range overflows.
    front = pick(level, by_value[0])
    changes = front[1:] != front[:-1]
    starts, ends = jnp.append(True, changes)[None], jnp.append(changes, True)[None]
    signed = jnp.where(starts == ends, 0, jnp.where(ends, value, -value))
    spans = jnp.zeros((len(f) + 1, len(columns)), f.dtype).at[front].add(signed.T, wrap_negative_indices=False)
    span = take_rows(spans, front).T
    below = jnp.where(starts, -jnp.inf, jnp.roll(value, 1, axis=1) / span)
    above = jnp.where(ends, jnp.inf, jnp.roll(value, -1, axis=1) / span)
    return _Neighbors(place, jnp.where(span > 0, below, 0), jnp.where(span > 0, above, 0))


def crowding(f: jax.Array, level: jax.Array) -> jax.Array:
    """Return each row's crowding distance within its own front. Rows whose level is the number of rows get 0."""
    place, below, above = _neighbors(f, level)
    return sum(jax.vmap(take_rows)(above - below, place), start=jnp.zeros((), f.dtype))


@in_own_precision
def crowding_distance(f: ArrayLike, mask: ArrayLike | None = None) -> jax.Array:
    """Return the crowding distances of rows that form one front.

    Each objective adds (next value - previous value) / (its range), or infinity at its two ends. An objective with no
    range adds 0 and has no ends. Masked rows, and rows with NaN or an infinity, get 0 and affect no other.

    Examples:
        >>> crowding_distance([[0, 4], [1, 2], [3, 1], [4, 0]]).tolist()
        [inf, 1.5, 1.25, inf]
    """
    values, keep = checks.finite_rows("f", f, mask)
    return _crowding(values, jnp.where(keep, 0, len(keep))) if len(values) else values[:, 0]


_crowding = program(crowding)


def prune(f: jax.Array, front: jax.Array, n_keep: jax.Array) -> jax.Array:
    """Return the `n_keep` rows of `front` that remain when the most crowded row is dropped, again and again.

    Distances are brought up to date after each removal. Of tied rows the first is dropped.
    """
    size = len(f)
    place, below, above = _neighbors(f, jnp.where(front, 0, size))
    below, above = (jax.vmap(pick)(values, place) for values in (below, above))
    surplus = jnp.sum(front, dtype=jnp.int32) - n_keep

    def drop(carry: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        step, alive, below, above, before, after = carry
        row = argmin(sum(above - below, start=jnp.zeros((), f.dtype)), alive)
        # A lane that has finished goes on unlinking one row; only `alive` is read afterwards.
        precedes, follows = place == before[:, row, None], place == after[:, row, None]
        return (
            step + 1,
            alive & ((indices(size) != row) | (step >= surplus)),
            jnp.where(follows, below[:, row, None], below),
            jnp.where(precedes, above[:, row, None], above),
            jnp.where(follows, before[:, row, None], before),
            jnp.where(precedes, after[:, row, None], after),
        )

    start: tuple[jax.Array, ...] = (jnp.int32(0), front, below, above, place - 1, place + 1)
    return lax.while_loop(lambda carry: any_lane(carry[0] < surplus), drop, start)[1]

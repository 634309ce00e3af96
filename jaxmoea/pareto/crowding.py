"""Crowding distance (Deb et al., 2002)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.typing import ArrayLike

from jaxmoea.base import checks
from jaxmoea.compilation.precision import in_own_precision
from jaxmoea.compilation.programs import program
from jaxmoea.kernels.lanes import any_lane, take_rows
from jaxmoea.kernels.loops import repeat_while
from jaxmoea.kernels.ordering import argmin, indices, invert, pick, places
from jaxmoea.kernels.platforms import by_platform

_ROUNDS_A_WAIT = 8


class _Neighbors(NamedTuple):
    """Along each objective, `(m, k)`: each row's place; and the values beside each place, in units of its front."""

    place: jax.Array
    below: jax.Array
    above: jax.Array


def _columns(f: jax.Array, level: jax.Array) -> jax.Array:
    """Return the objectives measured from a member, since a large offset would swamp the gaps once they are scaled."""
    f = jnp.where((level < len(f))[:, None], lax.stop_gradient(f), 0)
    return (f / 2 - f[jnp.argmin(level), None] / 2).T


def _neighbors(f: jax.Array, level: jax.Array) -> _Neighbors:
    columns = _columns(f, level)
    place = jax.vmap(places, (None, 0))(level, columns)
    by_value = jax.vmap(invert)(place)
    value = jax.vmap(pick)(columns, by_value) / 2  # Halved, so that no range overflows.
    front = pick(level, by_value[0])
    changes = front[1:] != front[:-1]
    starts, ends = jnp.append(True, changes)[None], jnp.append(changes, True)[None]
    # Only a front's two ends are written, each to a place of its own, so a GPU's threads never meet.
    slots = jnp.where(starts == ends, -1, 2 * front[None] + ends)[0]
    extremes = jnp.zeros((2 * len(f) + 2, len(columns)), f.dtype)
    extremes = extremes.at[slots].set(value.T, mode="drop", wrap_negative_indices=False)
    span = take_rows(extremes[1::2] - extremes[::2], front).T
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
    place, below, above = _neighbors(f, jnp.where(front, 0, len(f)))
    sides = _Neighbors(place, *(jax.vmap(pick)(values, place) for values in (below, above)))
    surplus = jnp.sum(front, dtype=jnp.int32) - n_keep
    return by_platform(sides, front, surplus, cpu=_one_by_one, parallel=_in_rounds)


def _distances(below: jax.Array, above: jax.Array) -> jax.Array:
    return sum(above - below, start=jnp.zeros((), below.dtype))


def _one_by_one(sides: _Neighbors, front: jax.Array, surplus: jax.Array) -> jax.Array:
    place = sides.place

    def drop(carry: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        step, alive, below, above, before, after = carry
        row = argmin(_distances(below, above), alive)
        # A lane that has finished goes on unlinking one row; only `alive` is read afterwards.
        precedes, follows = place == before[:, row, None], place == after[:, row, None]
        below, before = (jnp.where(follows, link[:, row, None], link) for link in (below, before))
        above, after = (jnp.where(precedes, link[:, row, None], link) for link in (above, after))
        return step + 1, alive & ((indices(len(front)) != row) | (step >= surplus)), below, above, before, after

    start: tuple[jax.Array, ...] = (jnp.int32(0), front, sides.below, sides.above, place - 1, place + 1)
    return lax.while_loop(lambda carry: any_lane(carry[0] < surplus), drop, start)[1]


def _in_rounds(sides: _Neighbors, front: jax.Array, surplus: jax.Array) -> jax.Array:
    """Drop at once all rows that are more crowded than their neighbours, and keep the distance at which each left.

    A removal only raises the neighbours' distances. So one by one, each row would leave at that same distance, and the
    rows in rising order of it. The rounds may thus go too far: the first `surplus` of that order are the ones to drop.
    """
    index, by_value = indices(len(front)), jax.vmap(invert)(sides.place)
    each = jax.vmap(pick)

    def drop(carry: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        alive, values, links = carry  # Below and above each row, along each objective: a value, and its row.
        own = _distances(*jnp.split(values, 2))
        theirs = pick(own, links)
        is_before = (theirs < own[None]) | ((theirs == own[None]) & (links < index[None]))
        goes = alive & ~(is_before & pick(alive, links)).any(axis=0)
        moves = pick(goes, links) & (alive & ~goes)[None]
        return alive & ~goes, jnp.where(moves, each(values, links), values), jnp.where(moves, each(links, links), links)

    def unfinished(carry: tuple[jax.Array, ...]) -> jax.Array:
        alive, distance = carry[0], _distances(*jnp.split(carry[1], 2))
        settled = front & (distance < jnp.min(jnp.where(alive, distance, jnp.inf)))
        return alive.any() & (jnp.sum(settled) < surplus)

    links = jnp.concatenate([each(by_value, jnp.maximum(sides.place - 1, 0)), each(by_value, sides.place + 1)])
    start: tuple[jax.Array, ...] = (front, jnp.concatenate([sides.below, sides.above]), links)
    values = repeat_while(unfinished, drop, start, _ROUNDS_A_WAIT)[1]
    return front & (places(~front, _distances(*jnp.split(values, 2))) >= surplus)

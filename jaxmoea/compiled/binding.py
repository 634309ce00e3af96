"""Which constraints and bounds hold a point of a front where it is, and how it moves with them.

Nearness does not tell. So each point takes a step in the linearised problem, and what pushes back binds. First it steps
downhill in all objectives, which finds what the front lies on. Then it slides along that, downhill in each objective
alone, which finds what cuts the front off.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxmoea.core.jacobians import Jacobians
from jaxmoea.core.population import Population
from jaxmoea.kernels.linalg import lapack, matmul
from jaxmoea.models.projection import Linear, Projection, lengths, project
from jaxmoea.pareto.distances import first_positive, frame
from jaxmoea.pareto.fronts import nondominated
from jaxmoea.variables.space import Space

_NEAR = 0.2  # In steps that cross the front. What lies farther from a point does not bind it.
_LEAST_SLIDE, _GREATEST_SLIDE = 0.04, 0.2  # In ranges of the front.
_LEAST_PUSH = 1e-4
_DEPENDENT = 1e-3  # The singular value below which constraints count as fewer.
_ITERATIONS = 500


class Response(NamedTuple):
    """How a row's `[f, g, h]` change as it follows what binds it."""

    binds: jax.Array  # Which of `[g, h]` do.
    to_constraints: jax.Array  # Per change of each of those at a fixed design.
    to_faces: jax.Array  # Per move of the bound that each variable lies on, in the cube; 0 where it lies on none.
    at_upper: jax.Array


class _Held(NamedTuple):
    constraints: jax.Array
    faces: jax.Array  # 1 for a lower face, -1 for an upper one, and 0 for neither.


def responses(space: Space, rows: Population, jacobians: Jacobians) -> Response:
    """Return the response of each row. Only those of feasible rows mean anything."""
    front, n_obj = nondominated(rows.f, rows.feasible), rows.f.shape[1]
    unit = frame(rows.only(rows.feasible), front, True)[1]
    framed = jnp.where(space.movable[None, None], jacobians.f / unit[None, :, None], 0)
    steepness = jnp.nanmedian(jnp.where(front, jnp.max(lengths(framed), axis=1), jnp.nan))
    crossing = jnp.where(steepness > 1, 1 / steepness, 1)
    spacing = jnp.maximum(jnp.sum(front), 1).astype(unit.dtype) ** (-1 / max(n_obj - 1, 1))
    slide = jnp.clip(spacing, _LEAST_SLIDE, _GREATEST_SLIDE)

    def of_row(row: Population, jacobians: Jacobians, f: jax.Array) -> Response:
        # From here on, a step of length 1 crosses the front.
        g = Linear(row.g / crossing, jacobians.g).normalized(space.movable)
        g, h = g.only(g.values > -_NEAR), Linear(jnp.zeros_like(row.h), jacobians.h)
        least, greatest = (side / crossing for side in space.room(row.u))
        room = jnp.where(least > -_NEAR, least, -jnp.inf), jnp.where(greatest < _NEAR, greatest, jnp.inf)
        under = _underfoot(f, g, h, room)
        ahead = _in_the_way(f * crossing, g, h, room, under, slide)
        faces = jnp.where(space.movable, under.faces + ahead.faces, space.levels == 1)
        return _response(jacobians, _Held(under.constraints | ahead.constraints, faces))

    return jax.vmap(of_row)(rows, jacobians, framed)


def _held(found: Projection, scale: jax.Array | float) -> _Held:
    pushed = jnp.abs(found.face_pushes) > _LEAST_PUSH * scale / len(found.step) ** 0.5
    return _Held(found.pushes > _LEAST_PUSH * scale, jnp.where(pushed, jnp.sign(found.face_pushes), 0))


def _underfoot(f: jax.Array, g: Linear, h: Linear, room: tuple[jax.Array, jax.Array]) -> _Held:
    """Return what stops a step that lowers every objective. One more variable holds the least of their gains."""
    f_rows = Linear(jnp.zeros_like(f[:, 0]), f).normalized(room[0] < room[1])

    def widened(rows: Linear, column: jax.Array | float) -> Linear:
        return rows._replace(jacobian=jnp.column_stack([rows.jacobian, jnp.broadcast_to(column, rows.values.shape)]))

    gains = widened(f_rows, (lengths(f_rows.jacobian) > 0).astype(f.dtype))
    both = Linear(*(jnp.concatenate(pair) for pair in zip(widened(g, 0), gains, strict=True)))
    wanted = jnp.zeros(f.shape[1] + 1, f.dtype).at[-1].set(1)
    found = project(wanted, both, widened(h, 0), (jnp.append(room[0], -1), jnp.append(room[1], 1)), _ITERATIONS)
    return _held(Projection(found.step[:-1], found.pushes[: len(g.values)], found.face_pushes[:-1]), 1)


def _in_the_way(
    f: jax.Array, g: Linear, h: Linear, room: tuple[jax.Array, jax.Array], under: _Held, slide: jax.Array
) -> _Held:
    """Return what stops a short slide along `under`. Of several slides, that which is stopped soonest counts."""
    room = jnp.where(under.faces == 0, room[0], 0), jnp.where(under.faces == 0, room[1], 0)
    kept = Linear(jnp.zeros_like(g.values), g.jacobian).only(under.constraints)
    kept = Linear(*(jnp.concatenate(pair) for pair in zip(kept, h, strict=True))).normalized(room[0] < room[1])
    # The point is taken to lie on `under` already, so whatever is parallel to that stays out of the way.
    basis = _inverse(kept.jacobian)

    def along(rows: jax.Array) -> jax.Array:
        rows = jnp.where((room[0] < room[1])[None], rows, 0)
        return rows - matmul(matmul(rows, basis), kept.jacobian)

    def attempt(slope: jax.Array) -> tuple[_Held, jax.Array]:
        length = jnp.minimum(slide / first_positive(lengths(slope)), _NEAR)
        wanted = -slope / first_positive(lengths(slope)) * length
        found = project(wanted, g.only(~under.constraints), kept, room, _ITERATIONS)
        held = _held(found._replace(face_pushes=jnp.where(room[0] < room[1], found.face_pushes, 0)), length)
        stopped = (held.constraints.any() | (held.faces != 0).any()) & (lengths(slope) > 0)
        return held, jnp.where(stopped, jnp.sum(found.step * wanted) / length**2, jnp.inf)

    helds, shares = jax.vmap(attempt)(along(f))
    return jax.tree.map(lambda each: each[jnp.argmin(shares)] * (jnp.min(shares) < jnp.inf), helds)


def _inverse(rows: jax.Array) -> jax.Array:
    """Return the pseudo-inverse of rows whose lengths are at most 1."""
    if not len(rows):
        return rows.T
    left, values, right = lapack(jnp.linalg.svd, rows, full_matrices=False)
    return matmul(right.T * jnp.where(values > _DEPENDENT, 1 / values, 0)[None], left.T)


def _response(jacobians: Jacobians, held: _Held) -> Response:
    """The point moves with its faces, and by the least step in the other variables that keeps what binds as it is."""
    every, free = jnp.concatenate(jacobians), held.faces == 0
    limits, binds = every[len(jacobians.f) :], jnp.append(held.constraints, jnp.ones(len(jacobians.h), bool))
    unit = first_positive(lengths(limits))
    inverse = _inverse(jnp.where(binds[:, None] & free[None], limits / unit[:, None], 0))
    to_constraints = -matmul(every, inverse) / unit[None]
    to_faces = jnp.where(free[None], 0, every + matmul(to_constraints, limits))
    return Response(binds, to_constraints, to_faces, held.faces < 0)

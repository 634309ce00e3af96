"""The nearest step that meets linear constraints and stays in a box."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxmoea.kernels.lanes import select
from jaxmoea.kernels.linalg import lapack, matmul
from jaxmoea.kernels.loops import repeat_while
from jaxmoea.pareto.distances import first_positive

_RIDGE = 1e-5  # Equalities that agree more closely than its root count as one.


class Linear(NamedTuple):
    """`values + jacobian @ step`, one row for each constraint."""

    values: jax.Array
    jacobian: jax.Array

    def only(self, keep: jax.Array) -> "Linear":
        """Return a copy in which the other rows hold for every step."""
        return Linear(jnp.where(keep, self.values, 0), jnp.where(keep[:, None], self.jacobian, 0))

    def normalized(self, movable: jax.Array) -> "Linear":
        """Return rows of length 1, whose values are distances. Those that no step changes become zeros."""
        jacobian = jnp.where(movable[None], self.jacobian, 0)
        length = lengths(jacobian)
        unit = first_positive(length)
        values = self.values / unit
        return Linear(values, jacobian / unit[:, None]).only((length > 0) & jnp.isfinite(values))


class Projection(NamedTuple):
    """The step, and how hard each inequality and each face pushed it back: a lower face up, an upper one down."""

    step: jax.Array
    pushes: jax.Array
    face_pushes: jax.Array


def lengths(rows: jax.Array) -> jax.Array:
    """Return the length along the last axis, with no overflow or underflow in the squares."""
    largest = jnp.max(jnp.abs(rows), axis=-1, initial=0)
    return largest * jnp.sqrt(jnp.sum((rows / first_positive(largest)[..., None]) ** 2, axis=-1))


def _orthonormal(rows: Linear) -> Linear:
    if len(rows.values) < 2:
        return rows
    gram = matmul(rows.jacobian, rows.jacobian.T) + _RIDGE * jnp.eye(len(rows.values), dtype=rows.values.dtype)
    both = jnp.column_stack([rows.values, rows.jacobian])
    both = lapack(jax.scipy.linalg.solve_triangular, lapack(jnp.linalg.cholesky, gram), both, lower=True)
    return Linear(both[:, 0], both[:, 1:]).only(lengths(both[:, 1:]) > 0.5)  # Of a repeated row, only rounding is left.


def project(
    wanted: jax.Array, g: Linear, h: Linear, room: tuple[jax.Array, jax.Array], most_iterations: int = 100
) -> Projection:
    """Return the step nearest to `wanted` with `g <= 0` and `h == 0`, between the least and greatest of `room`.

    It is accelerated ascent on the dual, which has one variable per constraint: the box is met by clipping, so time and
    memory are linear in the step's length. Constraints may depend on each other. If they clash, it compromises.
    """
    movable = room[0] < room[1]
    g, h = g.normalized(movable), _orthonormal(h.normalized(movable))
    values, jacobian = (jnp.concatenate(pair) for pair in zip(g, h, strict=True))
    floor = jnp.where(jnp.arange(len(values)) < len(g.values), 0, -jnp.inf).astype(values.dtype)
    rates = 1 / first_positive(jnp.sum(jnp.abs(matmul(jacobian, jacobian.T)), axis=1))  # Safe, by Gershgorin's theorem.

    def unclipped(pushes: jax.Array) -> jax.Array:
        return wanted - jnp.sum(pushes[:, None] * jacobian, axis=0)

    def unfinished(carry: tuple[jax.Array, ...]) -> jax.Array:
        return carry[-1] & (carry[0] < most_iterations)

    def iterate(carry: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        count, age, old, ahead, _ = carry
        misses = values + jnp.sum(jacobian * jnp.clip(unclipped(ahead), *room)[None], axis=1)
        new = jnp.maximum(ahead + rates * misses, floor)
        age = jnp.where(jnp.sum((new - ahead) * (new - old)) < 0, 0, age + 1)  # Momentum that points back is dropped.
        moving = jnp.max(jnp.abs(new - ahead), initial=0) > 1e-6 * jnp.max(jnp.abs(new), initial=0)
        ahead = new + jnp.maximum(age - 1, 0) / (age + 2) * (new - old)
        return select(unfinished(carry), (count + 1, age, new, ahead, moving), carry)

    start = jnp.int32(0), jnp.zeros((), values.dtype), *jnp.zeros((2, len(values)), values.dtype), jnp.bool(True)
    pushes = repeat_while(unfinished, iterate, start, 8, surely=True)[2]
    step = jnp.clip(unclipped(pushes), *room)
    return Projection(step, pushes[: len(g.values)], step - unclipped(pushes))

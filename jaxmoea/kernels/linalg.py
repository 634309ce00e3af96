"""Dense algebra. Small systems are written out, so that thousands run as one computation."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.typing import ArrayLike

from jaxmoea.base import checks
from jaxmoea.base.jaxprs import equations
from jaxmoea.kernels.elementary import root
from jaxmoea.kernels.lanes import materialize
from jaxmoea.kernels.platforms import by_platform

_OF_LAPACK = {
    *("cholesky", "lu", "triangular_solve", "tridiagonal", "tridiagonal_solve", "custom_linear_solve"),
    *("qr", "geqrf", "geqp3", "householder_product", "eig", "eigh", "svd", "schur", "hessenberg"),
}


def matmul(a: jax.Array, b: jax.Array) -> jax.Array:
    """Return `a @ b` at full precision, which accelerators do not use by default."""
    return jnp.matmul(a, b, precision=lax.Precision.HIGHEST)


def matmul_alone(a: jax.Array, b: jax.Array) -> jax.Array:
    """Return `matmul(a, b)`. For small matrices, this keeps XLA's CPU backend from a far slower fused form."""
    return materialize(matmul, a, b)


def calls_lapack(jaxpr: Any) -> bool:
    """Return whether a traced function factors a matrix, or solves a system."""
    return any(equation.primitive.name in _OF_LAPACK for equation in equations(jaxpr))


def lapack(fn: Callable[..., Any], *arrays: Any, **options: Any) -> Any:
    """Return `fn(*arrays, **options)`, a factorisation or a solve. Under `vmap` a CPU takes one matrix at a time.

    jaxlib 0.10 hands a batch of matrices to its pool of threads, and waits for them in one of those threads. With a
    device for each core, all threads come to wait, for ever. A single matrix is never handed on.
    """
    plain = functools.partial(fn, **options)
    in_turn = jax.custom_jvp(jax.custom_batching.sequential_vmap(lambda *arrays: plain(*arrays)))
    in_turn.defjvp(lambda primals, tangents: jax.jvp(plain, primals, tangents))  # A custom vmap has no transpose.
    return by_platform(*arrays, cpu=in_turn, parallel=plain)


def solve(a: jax.Array, b: jax.Array) -> jax.Array:
    """Return the matrix `x` with `a @ x == b`. A CPU factors both together, since JAX permutes `b` in a slow loop."""

    def together(a: jax.Array, b: jax.Array) -> jax.Array:
        upper, eliminated = jnp.split(lax.linalg.lu(jnp.hstack([a, b]))[0], [len(a)], axis=1)
        return lax.linalg.triangular_solve(upper, eliminated, left_side=True)

    return by_platform(a, b, cpu=functools.partial(lapack, together), parallel=jnp.linalg.solve)


def inverse_of_factor(factor: jax.Array) -> jax.Array:
    """Return the inverse of a lower triangular matrix. A solve would also work through the zeros of its upper right."""
    size, half = len(factor), len(factor) // 2
    left, corner = (
        lapack(jax.scipy.linalg.solve_triangular, own, jnp.eye(len(own), width, dtype=own.dtype), lower=True)
        for own, width in ((factor, size - half), (factor[size - half :, size - half :], half))
    )
    return jnp.hstack([left, jnp.pad(corner, ((size - half, 0), (0, 0)))])


def solve_factored(factor: jax.Array, b: jax.Array) -> jax.Array:
    """Return the `x` with `factor @ factor.T @ x == b`, for a lower Cholesky factor."""
    return lapack(lambda factor, b: jax.scipy.linalg.cho_solve((factor, True), b), factor, b)


def _dot(a: jax.Array, b: jax.Array) -> jax.Array:
    return jnp.sum(a * b, axis=-1, keepdims=True)


def _divide(a: jax.Array, b: jax.Array) -> jax.Array:
    return jnp.where(b > 0, a / jnp.where(b > 0, b, 1), 0)


def gram_schmidt(vectors: list[jax.Array]) -> tuple[list[jax.Array], list[list[jax.Array]]]:
    """Return orthonormal vectors `q`, along the last axis, and `r` with vectors[j] = sum over i <= j of r[j][i] q[i].

    A vector that the earlier ones span, to within rounding, gives a zero `q` and a zero `r[j][j]`.
    """
    q: list[jax.Array] = []
    r = []
    for vector in vectors:
        noise = (64 * jnp.finfo(vector.dtype).eps) ** 2 * _dot(vector, vector)
        weights = []
        for earlier in q:
            weights.append(_dot(earlier, vector))
            vector = vector - weights[-1] * earlier
        squared = _dot(vector, vector)
        length = root(jnp.where(squared > noise, squared, 0))
        q.append(vector * _divide(jnp.ones_like(length), length))
        r.append([*weights, length])
    return q, r


def lstsq_qr(a: ArrayLike, b: ArrayLike, mask: ArrayLike | None = None) -> jax.Array:
    """Solve many small least-squares problems at once: return the `x` of least norm that minimises |a x - b|.

    One QR decomposition, by modified Gram-Schmidt, drops the columns that the earlier ones span. A second, of R
    transposed, gives the solution of least norm. The columns are unrolled, so this is for a handful of them.

    Args:
        a: The matrices, `(..., rows, columns)`. Columns may be collinear, and rows may be fewer than columns.
        b: The right-hand sides, `(..., rows)`.
        mask: False leaves a row out, whatever it holds. It broadcasts to the shape of `b`.

    Examples:
        >>> [round(v, 4) for v in lstsq_qr([[1, 1], [2, 2]], [2, 4]).tolist()]
        [1.0, 1.0]
    """
    matrix, target = checks.floats("a", a), checks.floats("b", b)
    if matrix.ndim < 2 or matrix.shape[:-1] != target.shape or matrix.shape[-1] == 0:
        raise ValueError(
            f"a must be (..., rows, columns) and b (..., rows), but got {matrix.shape} and {target.shape}."
        )
    keep = jnp.broadcast_to(jnp.asarray(True if mask is None else mask, bool), target.shape)
    n_columns = matrix.shape[-1]
    _, r = gram_schmidt([jnp.where(keep, v, 0) for v in (*(matrix[..., j] for j in range(n_columns)), target)])
    zero = jnp.zeros_like(r[0][0])
    rows = [jnp.concatenate([r[j][i] if j >= i else zero for j in range(n_columns)], -1) for i in range(n_columns)]
    basis, lower = gram_schmidt(rows)
    weights: list[jax.Array] = []
    for i in range(n_columns):
        weights.append(_divide(r[-1][i] - sum(lower[i][k] * weights[k] for k in range(i)), lower[i][i]))
    return jnp.asarray(sum(weight * vector for weight, vector in zip(weights, basis, strict=True)))

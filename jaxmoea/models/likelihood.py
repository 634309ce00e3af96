"""The marginal likelihood of a masked Gaussian process, and Newton steps that raise it.

With r = sqrt(5) times the distance in lengths, the kernel is (1 + r + r^2 / 3 + roughness) exp(-r): Matern 5/2, plus a
share of Matern 1/2 for kinks and ripples. Inputs lie in about the unit cube. The parameters `theta` are the logarithms
of a length for each variable, of the roughness, and of the noise's variance as a share of the signal's. The constant
mean and the signal's variance have closed forms.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxmoea.kernels.lanes import any_lane, select
from jaxmoea.kernels.linalg import lapack, matmul, matmul_alone, solve_factored
from jaxmoea.kernels.loops import cheapest
from jaxmoea.kernels.nearest import squared_distance

_RETRIES = 6
_DAMPING = 0.3


class Posterior(NamedTuple):
    """A process given its data, with k(p) the kernel between a point p and the data.

    Its mean is `mean + k(p) @ weights`, and its variance `scale^2 (1 + roughness - |k(p) @ whiten|^2)`.
    """

    theta: jax.Array
    whiten: jax.Array
    weights: jax.Array
    mean: jax.Array
    scale: jax.Array
    version: jax.Array  # Which version of the outputs was the most likely.


class Targets(NamedTuple):
    """Versions of one output `(versions, k)`, of which the most likely is fitted.

    `log_slope` is, for each version, the sum of the logarithms of its derivative by the output. The constant mean
    lies the share `caution` of the way from the most likely one to the greatest value. Each row's noise is `loudness`
    times the common variance. `scatter` is a sum of squares of that noise from replicates, with its degrees of freedom.
    """

    y: jax.Array
    log_slope: jax.Array
    keep: jax.Array
    caution: Any = 0.0
    loudness: Any = 1.0
    scatter: tuple[Any, Any] = (0.0, 0.0)


def least_noise(dtype: Any) -> float:
    """Return the noise that is always added, so that repeated rows can be factorised."""
    return 1e-9 if dtype == np.float64 else 1e-5


def _each(n_var: int, dtype: Any, length: float, roughness: float, noise: float) -> np.ndarray:
    return np.array([length] * n_var + [roughness, noise], dtype)


def prior_mean(n_var: int, dtype: Any) -> np.ndarray:
    """Return the centre of the normal prior of `theta`. Lengths grow with the cube's diagonal."""
    return _each(n_var, dtype, math.log(math.sqrt(n_var) / 2), -8, -9)


def _distances(a: jax.Array, b: jax.Array, theta: jax.Array) -> jax.Array:
    """Return r, `(len(a), len(b))`. It is capped, so that products of far points are not subnormal."""
    unit = math.sqrt(5) * jnp.exp(-theta[:-2, None])
    # Not `root`: XLA may round a zero here differently in each of its two tests, which would make it 1.
    return jnp.minimum(jnp.sqrt(squared_distance((a.T * unit)[:, :, None], (b.T * unit)[:, None]) + 1e-30), 30)


def kernel_by_products(p: jax.Array, x: jax.Array, theta: jax.Array) -> jax.Array:
    """Return `kernel` from one matrix product. That is far quicker with many variables, but rough for near points."""
    a, b = ((points - 0.5) * math.sqrt(5) * jnp.exp(-theta[None, :-2]) for points in (p, x))
    squared = jnp.sum(a**2, axis=1)[:, None] + jnp.sum(b**2, axis=1)[None] - 2 * matmul_alone(a, b.T)
    r = jnp.sqrt(jnp.clip(squared, 0, 900))
    return _polynomial(r, theta) * jnp.exp(-r)


def _polynomial(r: jax.Array, theta: jax.Array) -> jax.Array:
    return 1 + jnp.exp(theta[-2]) + r + r * r * (1 / 3)


def kernel(p: jax.Array, x: jax.Array, theta: jax.Array) -> jax.Array:
    """Return the kernel between points and data, `(len(p), len(x))`."""
    r = _distances(p, x, theta)
    return _polynomial(r, theta) * jnp.exp(-r)


def predict(posterior: Posterior, x: jax.Array, p: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Return the mean and the standard deviation, without the noise, at the points `p`."""
    k = kernel(p, x, posterior.theta)
    left = 1 + jnp.exp(posterior.theta[-2]) - jnp.sum(matmul(k, posterior.whiten) ** 2, axis=1)
    deviation = posterior.scale * jnp.sqrt(jnp.maximum(left, jnp.finfo(k.dtype).eps))
    return posterior.mean + matmul(k, posterior.weights), deviation


class _Trial(NamedTuple):
    posterior: Posterior
    loss: jax.Array  # The negative logarithm of the likelihood times the prior; infinite if rounding broke it.
    step: jax.Array


def _count(targets: Targets) -> jax.Array:
    return jnp.maximum(jnp.sum(targets.keep, dtype=targets.y.dtype) + targets.scatter[1], 1)


def roots(matrix: jax.Array, keep: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Return the Cholesky factor, and its transposed inverse with zeros in the columns that are not kept."""
    factor = lapack(lax.linalg.cholesky, matrix, symmetrize_input=False)
    kept = jnp.diag(keep.astype(matrix.dtype))
    return factor, lapack(lax.linalg.triangular_solve, factor, kept, lower=True, transpose_a=True)


def _condition(matrix: jax.Array, targets: Targets, theta: jax.Array) -> tuple[Posterior, jax.Array, jax.Array]:
    """Return the posterior of the most likely version, its negative log likelihood, and its whitened residuals."""
    keep, tiny = targets.keep, jnp.finfo(matrix.dtype).tiny
    count, (squares, degrees) = _count(targets), targets.scatter
    factor, whiten = roots(matrix, keep)
    white = matmul(jnp.concatenate([jnp.ones_like(targets.y[:1]), targets.y]), whiten)
    ones, white = white[:1], white[1:]
    means = jnp.sum(white * ones, axis=1) / jnp.maximum(jnp.sum(ones**2), tiny)
    means += targets.caution * (jnp.max(jnp.where(keep[None], targets.y, means[:, None]), axis=1) - means)
    white -= means[:, None] * ones
    scales = jnp.sqrt(jnp.maximum((jnp.sum(white**2, axis=1) + squares * jnp.exp(-theta[-1])) / count, tiny**0.5))
    losses = count * jnp.log(scales) - targets.log_slope + degrees * theta[-1] / 2
    version = jnp.argmin(losses).astype(jnp.int32)
    posterior = Posterior(theta, whiten, matmul(whiten, white[version]), means[version], scales[version], version)
    return posterior, losses[version] + jnp.sum(jnp.log(jnp.diag(factor))), white[version] / scales[version]


def _precision(n_var: int, dtype: Any) -> np.ndarray:
    return _each(n_var, dtype, 0.8, 5, 4) ** -2


def _try(x: jax.Array, targets: Targets, theta: jax.Array, free: np.ndarray, goes_on: jax.Array) -> _Trial:
    """Return the posterior at `theta`; and, if the fit `goes_on`, the step from there."""
    (size, n_var), keep, r = x.shape, targets.keep, _distances(x, x, theta)
    decay = jnp.where(keep[:, None] & keep[None], jnp.exp(-r), 0)
    noise = jnp.exp(theta[-1]) * targets.loudness + least_noise(x.dtype)
    diagonal = jnp.eye(size, dtype=bool) * jnp.where(keep, noise, 1)[:, None]
    posterior, loss, residual = _condition(_polynomial(r, theta) * decay + diagonal, targets, theta)
    loss += jnp.sum(_precision(n_var, x.dtype) * (theta - prior_mean(n_var, x.dtype)) ** 2) / 2
    given = x, targets, r, decay, posterior, residual, free
    step = cheapest(goes_on, [lambda: 0 * theta, lambda: _newton_step(*given)])
    return _Trial(posterior, jnp.where(jnp.isfinite(loss), loss, jnp.inf), step)


def _newton_step(
    x: jax.Array, targets: Targets, r: jax.Array, decay: Any, posterior: Posterior, residual: jax.Array, free: Any
) -> jax.Array:
    """Return the step of the `free` parameters that should make them more probable.

    The Hessian is the average information of Gilmour, Thompson and Cullis (1995), which costs no more than the
    gradient.
    """
    (size, n_var), theta = x.shape, posterior.theta
    (roughness, noise), eye = jnp.exp(theta[-2:]), jnp.eye(size, dtype=bool)
    precision, offset = _precision(n_var, x.dtype), theta - prior_mean(n_var, x.dtype)
    # The kernel's derivative by the logarithm of length j is slope * (z[a, j] - z[b, j])^2.
    slope = jnp.where(eye, 0, 5 * decay * ((1 + r) * (1 / 3) + roughness / jnp.maximum(r, 1e-5)))
    z = (x - 0.5) * jnp.exp(-theta[None, :-2])
    powers = jnp.concatenate([z**2, z, jnp.ones_like(z[:, :1])], axis=1)

    def by_derivatives(matrix: jax.Array, own: jax.Array) -> jax.Array:
        """Return the row sums of `matrix`, whose diagonal is `own`, times each of the kernel's derivatives."""
        sums = matmul(slope * matrix, powers)
        by_lengths = sums[:, :n_var] - 2 * z * sums[:, n_var:-1] + z**2 * sums[:, -1:]
        return jnp.column_stack(
            [by_lengths, roughness * jnp.sum(decay * matrix, axis=1), noise * targets.loudness * own]
        )

    whiten, weights = posterior.whiten, posterior.weights / posterior.scale
    inverse = matmul(whiten, whiten.T)
    traces = jnp.sum(by_derivatives(inverse, jnp.diag(inverse)), axis=0)
    pulls = matmul(by_derivatives(weights[None], weights).T, whiten)
    (squares, degrees), is_noise = targets.scatter, _each(n_var, x.dtype, 0, 0, 1)
    scatter = is_noise * squares * jnp.exp(-theta[-1]) / posterior.scale**2
    fits = matmul(pulls, residual) + scatter
    gradient = (traces + is_noise * degrees - fits) / 2 + precision * offset
    information = (matmul(pulls, pulls.T) + jnp.diag(scatter) - fits[:, None] * fits[None] / _count(targets)) / 2
    information = information * (free[:, None] & free[None]) + np.diag(precision + _DAMPING)
    step = -solve_factored(lapack(lax.linalg.cholesky, information, symmetrize_input=False), gradient * free)
    step = jnp.where(jnp.isnan(step), 0, jnp.clip(step, -2, 2))
    return step / jnp.maximum(jnp.max(jnp.abs(step[:-2])), 1)


def fit(x: jax.Array, targets: Targets, theta: jax.Array, n_steps: Any, free: np.ndarray) -> Posterior:
    """Return the most probable posterior among `theta` and `n_steps` further trials.

    A step that fails is tried again shorter. While rounding breaks the factorisation, the noise is raised.
    """
    lowest = _each(x.shape[1], x.dtype, -7, -30, math.log(least_noise(x.dtype)) - 3)

    def unfinished(carry: tuple[jax.Array, jax.Array, _Trial]) -> jax.Array:
        taken, _, best = carry
        return taken <= n_steps + _RETRIES * (best.loss == jnp.inf)

    def one_trial(carry: tuple[jax.Array, jax.Array, _Trial]) -> tuple[jax.Array, jax.Array, _Trial]:
        taken, theta, best = carry
        trial = _try(x, targets, theta, free, any_lane(taken < n_steps))
        best = select(unfinished(carry) & (trial.loss < best.loss), trial, best._replace(step=best.step / 4))
        onward = jnp.where(free, jnp.clip(best.posterior.theta + best.step, lowest, 7), theta)
        louder = jnp.where(np.arange(len(theta)) == len(theta) - 1, jnp.maximum(theta, lowest + 3) + 2.5, theta)
        return taken + 1, jnp.where(best.loss < jnp.inf, onward, louder), best

    zero, size = jnp.zeros((), x.dtype), len(x)
    flat = Posterior(theta, jnp.zeros((size, size), x.dtype), jnp.zeros(size, x.dtype), zero, zero + 1, jnp.int32(0))
    start = jnp.int32(0), theta, _Trial(flat, zero + jnp.inf, jnp.zeros_like(theta))
    return lax.while_loop(lambda carry: any_lane(unfinished(carry)), one_trial, start)[2].posterior

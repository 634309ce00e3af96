"""Training a radial basis function network with fewer centres than points."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import solve_triangular
from jax.typing import ArrayLike

from jaxmoea.base import checks
from jaxmoea.base.pytree import replace
from jaxmoea.compilation.programs import with_static
from jaxmoea.kernels.elementary import root
from jaxmoea.kernels.linalg import lapack, matmul
from jaxmoea.kernels.nearest import squared_distance
from jaxmoea.kernels.ordering import kept_first
from jaxmoea.models.rbf import RBF, centered, checked_pairs, kernel, spacing
from jaxmoea.pareto.spread import farthest

_WIDTH = 2.0
_RIDGE = 1e-4
_HOLD_OUT_ONE_IN = 10


def train_rbf(
    p: ArrayLike,
    y: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    n_centers: int = 200,
    optimizer: Any = None,
    steps: int = 200,
) -> RBF:
    """Fit a network with `n_centers` centres, in time and memory that grow in proportion to the points.

    Centres start spread over the points, and weights at their least-squares values. Then optax moves the centres, the
    width and the weights, and the best network seen is returned. Every tenth point is held out to measure `error`.

    Args:
        p: The inputs, `(k, d)`. Rows with NaN or an infinity, here or in `y`, are left out.
        y: The outputs, `(k, n)`.
        mask: False leaves a row out.
        n_centers: The size of the network.
        optimizer: An optax optimiser that needs only gradients; Adam with a rate of 1e-4 by default.
        steps: The number of full-batch steps.
    """
    points, values, keep = checked_pairs(p, y, mask)
    n_centers = min(checks.count("n_centers", n_centers), len(points))
    return _train(points, values, keep, n_centers, optimizer, checks.count("steps", steps, 0))


@with_static(3, 4, 5)
def _train(p: jax.Array, y: jax.Array, keep: jax.Array, n_centers: int, optimizer: Any, steps: int) -> RBF:
    import optax

    optimizer = optax.adam(1e-4) if optimizer is None else optimizer
    held_out = keep & (jnp.cumsum(keep) % _HOLD_OUT_ONE_IN == 0)
    seen = keep & ~held_out
    chosen = farthest(p, seen, jnp.int32(n_centers))
    rows = kept_first(chosen)[:n_centers]
    centers, used = p[rows], chosen[rows]
    mean, rest = centered(y, seen)

    def features(centers: jax.Array, log_sigma: jax.Array) -> jax.Array:
        return kernel(squared_distance(p.T[:, :, None], centers.T[:, None]), jnp.exp(log_sigma)) * used[None]

    def errors(parameters: Any, among: jax.Array) -> jax.Array:
        misses = matmul(features(*parameters[:2]), parameters[2]) + mean[None] - y
        return jnp.sum(jnp.where(among[:, None], misses, 0) ** 2, axis=0) / jnp.maximum(jnp.sum(among), 1)

    def step(carry: Any, _: None) -> tuple[Any, None]:
        parameters, state, best, least = carry
        loss, gradient = jax.value_and_grad(lambda parameters: jnp.sum(errors(parameters, seen)))(parameters)
        best = jax.tree.map(lambda new, old: jnp.where(loss < least, new, old), parameters, best)
        updates, state = optimizer.update(gradient, state, parameters)
        return (optax.apply_updates(parameters, updates), state, best, jnp.fmin(loss, least)), None

    log_sigma = jnp.log(_WIDTH * spacing(centers, used))
    design = jnp.concatenate([features(centers, log_sigma) * seen[:, None], _RIDGE**0.5 * jnp.eye(n_centers)])
    q, r = lapack(jnp.linalg.qr, design.astype(p.dtype))
    start = centers, log_sigma, lapack(solve_triangular, r, matmul(q[: len(p)].T, rest))
    best = lax.scan(step, (start, optimizer.init(start), start, jnp.array(jnp.inf, p.dtype)), length=steps + 1)[0][2]
    network = RBF(best[0], best[2] * used[:, None], mean, jnp.exp(best[1]), jnp.full_like(mean, _RIDGE), mean)
    return replace(network, error=jnp.where(held_out.any(), root(errors(best, held_out)), jnp.nan))

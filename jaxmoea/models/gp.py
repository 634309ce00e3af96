"""Gaussian process regression on any data."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike

from jaxmoea.base import checks
from jaxmoea.base.pytree import frozen, is_traced
from jaxmoea.compilation.programs import program, with_static
from jaxmoea.kernels.loops import map_large
from jaxmoea.models import likelihood
from jaxmoea.models.likelihood import Posterior, Targets
from jaxmoea.pareto.distances import extent, first_positive

_MOST_POINTS = 8192


@frozen
class GP:
    """A fitted Gaussian process. With r = sqrt(5) |(a - b) / lengths|, the covariance of the values at a and b is

    scale^2 (1 + r + r^2 / 3 + roughness) exp(-r).

    That is Matern 5/2, plus a share of Matern 1/2. With several outputs, each attribute has a leading axis over them.

    Attributes:
        lengths: One for each variable, in its units.
        roughness: The share of Matern 1/2, which takes up kinks and ripples.
        noise: The variance of the noise on the data, over scale^2.
        mean: The constant mean.
        scale: The standard deviation of the smooth part.
    """

    lengths: jax.Array
    roughness: jax.Array
    noise: jax.Array
    mean: jax.Array
    scale: jax.Array
    _x: jax.Array
    _origin: jax.Array
    _unit: jax.Array
    _posteriors: Posterior

    def predict(self, p: ArrayLike) -> tuple[jax.Array, jax.Array]:
        """Return the mean and the standard deviation, without the noise, at the points `(..., n)`.

        Each has the shape `(...)`, or `(..., outputs)` if `y` had columns.
        """
        points, n_var = checks.floats("p", p), self._x.shape[-1]
        if points.shape[-1:] != (n_var,):
            raise ValueError(f"p must have shape (..., {n_var}), but got {points.shape}.")
        mean, deviation = _predict(self, points.reshape(-1, n_var).astype(self._x.dtype))
        shape = points.shape[:-1] + self.mean.shape
        return mean.reshape(shape), deviation.reshape(shape)

    def __call__(self, p: ArrayLike) -> jax.Array:
        """Return the mean of `predict`."""
        return self.predict(p)[0]


@program
def _predict(gp: GP, points: jax.Array) -> tuple[jax.Array, jax.Array]:
    cube = (points - gp._origin[None]) / gp._unit[None]
    mean, deviation = jax.vmap(lambda posterior: likelihood.predict(posterior, gp._x, cube), out_axes=1)(gp._posteriors)
    return gp.mean.reshape(1, -1) + gp.scale.reshape(1, -1) * mean, gp.scale.reshape(1, -1) * deviation


def fit_gp(
    x: ArrayLike,
    y: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    lengths: Any = None,
    roughness: Any = None,
    noise: Any = None,
    n_steps: int = 30,
) -> GP:
    """Fit a Gaussian process to each output, in cubic time.

    The settings that you do not give are the most probable ones, under weak priors in units of the data's ranges.
    Predictions can be differentiated by the points; the fit cannot be differentiated by the data.

    Args:
        x: The inputs, `(k, n)`. Rows with NaN or an infinity, here or in `y`, are left out. Rows may repeat.
        y: The outputs, `(k,)` or `(k, outputs)`.
        mask: False leaves a row out.
        lengths: One number, or one for each variable.
        roughness: 0 gives the plain Matern 5/2 kernel.
        noise: As a share of the signal's variance. To be safe from rounding, 1e-9 is added, or 1e-5 in float32.
        n_steps: The Newton steps on the settings.

    Examples:
        >>> x = np.linspace(0, 3, 12)[:, None]
        >>> mean, deviation = fit_gp(x, np.sin(x[:, 0])).predict([1.5])
        >>> round(float(mean), 2), bool(deviation < 0.01)
        (1.0, True)
    """
    points, keep = checks.finite_rows("x", x, mask)
    outputs = checks.floats("y", y)
    if outputs.ndim not in (1, 2) or len(outputs) != len(points) or not outputs.size:
        raise ValueError(f"y needs one row for each of x's {len(points)}, and at least one, but has {outputs.shape}.")
    if len(points) > _MOST_POINTS:
        raise ValueError(f"x has {len(points):,} rows, but the limit is {_MOST_POINTS:,}. Fit a sample of them.")
    for name, value in (("roughness", roughness), ("noise", noise)):
        if value is not None:
            checks.number(name, value)
    if lengths is not None:
        positive = is_traced(lengths) or (checks.real_array("lengths", lengths) > 0).all()
        lengths = checks.floats("lengths", lengths)
        if lengths.shape not in ((), points.shape[1:]) or not positive:
            raise ValueError(f"lengths must be one positive number, or {points.shape[1]} of them, but got {lengths}.")
    dtype = jnp.result_type(points, outputs)
    data = lax.stop_gradient((points.astype(dtype), outputs.astype(dtype), keep, lengths, roughness, noise))
    return _fit(*data, checks.count("n_steps", n_steps, 0))


@with_static(6)
def _fit(x: jax.Array, y: jax.Array, keep: jax.Array, lengths: Any, roughness: Any, noise: Any, n_steps: int) -> GP:
    n_var, columns = x.shape[1], y.reshape(len(y), -1)
    keep &= jnp.isfinite(columns).all(axis=1)
    (origin, span), (low, height) = extent(x, keep), extent(columns, keep)
    unit, height = first_positive(span), first_positive(height)
    x = jnp.where(keep[:, None], (x - origin[None]) / unit[None], 0)
    columns = jnp.where(keep[:, None], (columns - low[None]) / height[None], 0)

    theta, free = jnp.asarray(likelihood.prior_mean(n_var, x.dtype)), np.ones(n_var + 2, bool)
    for place, value in ((slice(n_var), None if lengths is None else lengths / unit), (-2, roughness), (-1, noise)):
        if value is not None:
            theta, free[place] = theta.at[place].set(jnp.log(jnp.maximum(value, 1e-30)).astype(x.dtype)), False

    def fit_one(column: jax.Array) -> Posterior:
        return likelihood.fit(x, Targets(column[None], jnp.zeros(1, x.dtype), keep), theta, n_steps * free.any(), free)

    fits = map_large(fit_one, columns.T, len(x) ** 2)
    settings, scale = jnp.exp(fits.theta), fits.scale
    roughness, noise = settings[:, -2], settings[:, -1] + likelihood.least_noise(x.dtype)
    shown = settings[:, :-2] * unit[None], roughness, noise, low + height * fits.mean, height * scale
    standard = fits._replace(weights=fits.weights / scale[:, None], mean=0 * scale, scale=jnp.ones_like(scale))
    lengths, roughness, noise, mean, scale = (field if y.ndim == 2 else field[0] for field in shown)
    return GP(lengths, roughness, noise, mean, scale, x, origin, unit, standard)

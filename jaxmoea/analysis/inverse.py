"""Pareto estimation (Giagkiozis and Fleming, 2014; Yan et al.): a map from trade-offs to designs."""

import contextlib
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxmoea.analysis.sources import check_source, for_each_run, front_rows
from jaxmoea.base import checks
from jaxmoea.base.pytree import frozen, is_traced
from jaxmoea.blackbox.box import BlackBox
from jaxmoea.blackbox.programs import off_the_card
from jaxmoea.compilation.precision import in_own_precision
from jaxmoea.compilation.programs import with_static
from jaxmoea.core.problem import Problem
from jaxmoea.core.task import Task, flip
from jaxmoea.models.rbf import RBF, fit_doubting, fit_rbf
from jaxmoea.models.rbf_training import train_rbf
from jaxmoea.pareto.distances import extent, first_positive, in_frame, onto_simplex, without_penalties
from jaxmoea.run.result import Solutions
from jaxmoea.variables.space import Space

_FITS_AT_ONCE = 20  # Widths times ridges, at most.


@frozen
class Inverse:
    """A pytree that maps points of the unit simplex to designs. It is differentiable in those points.

    A point `p` stands for the place on the front where the objectives, each scaled to run from 0 at its best to 1 at
    its worst, are in the proportions `p`. So a *small* `p[j]` asks for a *good* objective j.

    Attributes:
        network: The network from the simplex to the unit cube.
        ideal: The front's best value of each minimised objective.
        span: The front's range of each objective.
    """

    network: RBF
    space: Space
    ideal: jax.Array
    span: jax.Array
    maximize: tuple[bool, ...]

    def __call__(self, p: ArrayLike) -> Any:
        """Return the designs `(..., n_var)`, inside the bounds, for points `(..., n_obj)`, scaled to sum to 1.

        With `variables` they are a pytree: as `front()` gives it or, under a trace, as a JAX function gets it.
        """
        x, variables = _designs_at(self, p, self.ideal), self.space.variables
        if variables is None:
            return x
        return variables.in_jax(x) if is_traced(x) else variables.shown(np.asarray(x))

    def _flat(self, p: ArrayLike) -> jax.Array:
        if self.ideal.ndim > 1:
            return jax.vmap(lambda inverse: inverse._flat(p))(self)
        points = checks.floats("p", p)
        if points.shape[-1:] != self.span.shape:
            raise ValueError(
                f"p must have shape (..., {len(self.span)}), one share per objective, but got {points.shape}."
            )
        points = onto_simplex(jnp.where(jnp.broadcast_to(self.span > 0, points.shape), points, 0))
        return self.space.decode(jnp.clip(self.network(points), 0, 1))

    def project(self, f: ArrayLike) -> jax.Array:
        """Return the points of the simplex for objective vectors `(..., n_obj)` in the user's units and signs."""
        return _projected(self.ideal, self.span, f, self.maximize)

    @property
    def error(self) -> jax.Array:
        """How far to trust the map: its miss at points left out of the fit, as a share of the variables' ranges.

        It is the root mean square over points and variables; `network.error` has it for each variable. It is NaN if
        the front has a single point.
        """
        return jnp.sqrt(jnp.mean(self.network.error**2, axis=-1))


@in_own_precision
def _designs_at(inverse: Inverse, p: ArrayLike, _: jax.Array) -> jax.Array:
    """The last argument tells the map's precision."""
    return inverse._flat(p)


@in_own_precision
def _projected(ideal: jax.Array, span: jax.Array, f: ArrayLike, maximize: tuple[bool, ...]) -> jax.Array:
    values = flip(checks.floats("f", f), maximize)
    ideal, unit = (jnp.broadcast_to(v, values.shape) for v in (ideal, first_positive(span)))
    return onto_simplex(jnp.maximum((values - ideal) / unit, 0))


class FitOptions(NamedTuple):
    """The keywords of `fit_inverse`."""

    width: float | None = None
    ridge: float | None = None
    n_centers: int | None = None
    optimizer: Any = None
    steps: int = 200


def precision_of(problem: Problem | BlackBox) -> contextlib.AbstractContextManager[Any]:
    """Return the context in which a problem's numbers are handled: for a black box, in float64 on the host."""
    return off_the_card() if isinstance(problem, BlackBox) else contextlib.nullcontext()


@checks.standard_promotion()
def fit_inverse(
    problem: Problem | BlackBox,
    result: Solutions,
    *,
    width: float | None = None,
    ridge: float | None = None,
    n_centers: int | None = None,
    optimizer: Any = None,
    steps: int = 200,
) -> Inverse:
    """Fit a radial basis function network from a front's trade-offs to its designs. It costs no evaluation.

    It works under `jit` and `vmap`. A sweep gives one map per run, along a leading axis. Discrete variables get the
    nearest level, and a `Choice` the option that prevails nearby. A `Permutation` is refused.

    Args:
        problem: The problem that `result` is from.
        result: A result, or its archive.
        width: The kernels' width, in mean distances between neighbours. By default it is chosen by leave-one-out error.
            The closed form of our reading of the paper is `width=5` with `ridge=1e-6`, or 1e-3 in float32.
        ridge: The smoothing. By default it is chosen likewise, for each variable, and stray members count for less.
        n_centers: Train a network of this size with optax instead, for fronts too large to solve directly.
        optimizer: The optax optimiser of that training.
        steps: Its number of steps.
    """
    check_source(problem, result)
    layout, options = problem.task.space.layout, FitOptions(width, ridge, n_centers, optimizer, steps)
    for name, field in zip(layout.names, layout.fields, strict=True):
        if not field.can_blend:
            raise ValueError(
                f"A front is estimated by blending the designs of neighbours, but {name!r} is a {field.kind}, and a "
                "blend of two good orders is a poor one. For more points, run again with archive= or a larger pop_size."
            )
    if n_centers is None and optimizer is not None:
        raise ValueError("optimizer trains a smaller network, so it needs n_centers too.")
    if n_centers is not None and (width is not None or ridge is not None):
        raise ValueError("width and ridge belong to the direct fit. Leave them out when n_centers is given.")
    if isinstance(problem, BlackBox) and not is_traced(result):
        with precision_of(problem):
            return jax.device_get(_fit(problem.task, result, options))
    return _fit(problem.task, result, options)


def _lag(f: jax.Array, keep: jax.Array) -> jax.Array:
    """Return how far each row lies behind a smooth front through all, in medians, and at least 1.

    That grows as the square of its design's distance from the Pareto set, and so stands for its variance.
    """
    p, height = onto_simplex(f), jnp.sum(f, axis=1, keepdims=True)
    lag = jnp.where(keep, (height - fit_rbf(p, height, keep, width=8.0, ridge=0.01)(p))[:, 0], jnp.nan)
    least, median = jnp.nanquantile(lag, jnp.array([0.1, 0.5], lag.dtype))
    return jnp.clip(jnp.nan_to_num((lag - least) / (median - least), nan=1), 1, 1e3)


def _fit(task: Task, result: Solutions, options: FitOptions) -> Inverse:
    rates = {"width": options.width, "ridge": options.ridge}
    for name, value in rates.items():
        if value is not None:
            checks.number(name, value, 1e-30)
    return _fit_runs(options._replace(width=None, ridge=None), task, result, rates)


@with_static(0)
def _fit_runs(options: FitOptions, task: Task, result: Solutions, rates: dict[str, Any]) -> Inverse:
    def fit_one(run: Solutions) -> Inverse:
        rows = without_penalties(front_rows(task, run))
        ideal, span = extent(rows.f, rows.mask)
        f = in_frame(rows.f, rows.mask, ideal, first_positive(span))
        p = onto_simplex(f)
        if options.n_centers is None:
            lag = _lag(f, rows.mask) if rates["ridge"] is None else None
            network = fit_doubting(p, rows.u, rows.mask, lag, **rates)
        else:
            network = train_rbf(
                p, rows.u, rows.mask, n_centers=options.n_centers, optimizer=options.optimizer, steps=options.steps
            )
        return Inverse(network, task.space, ideal, span, task.maximize)

    return for_each_run(fit_one, result, result.mask.ndim - 1, _FITS_AT_ONCE * result.mask.shape[-1] ** 2)

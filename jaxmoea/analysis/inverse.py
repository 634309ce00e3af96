"""Pareto estimation (Giagkiozis and Fleming, 2014; Yan et al.): a map from trade-offs to designs."""

import contextlib
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxmoea.analysis.sources import check_source, for_each_run, front_rows
from jaxmoea.base import checks
from jaxmoea.base.pytree import is_traced
from jaxmoea.blackbox.box import BlackBox
from jaxmoea.blackbox.programs import off_the_card
from jaxmoea.compilation.programs import with_static
from jaxmoea.core.problem import Problem
from jaxmoea.core.task import Task
from jaxmoea.models.fronts import Inverse
from jaxmoea.models.rbf import fit_doubting, fit_rbf
from jaxmoea.models.rbf_training import train_rbf
from jaxmoea.pareto.distances import extent, first_positive, in_frame, onto_simplex, without_penalties
from jaxmoea.run.result import Solutions

_FITS_AT_ONCE = 20  # Widths times ridges, at most.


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
